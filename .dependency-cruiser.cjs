/** What each folder of src/ may import, beside itself and core. docs/architecture.md gives the reasons. */
const MAY_IMPORT = {
  core: [],
  host: [],
  config: [],
  protocol: ["host"],
  http: ["host"],
  s3: ["host", "http"],
  payload: ["host", "protocol", "client"],
  result: ["host", "protocol", "s3"],
  store: ["host"],
  backends: ["host", "config", "http", "s3", "result", "containers"],
  broker: ["host", "backends", "store"],
  slurm: ["host", "protocol", "store", "broker"],
  day: ["slurm"],
  server: ["host", "config", "protocol", "store", "backends", "broker", "slurm"],
  client: ["host", "protocol"],
  emulators: ["host", "backends"],
  containers: ["host", "http"],
  launch: ["host", "protocol", "client", "containers"],
  batch: ["host", "protocol", "client", "payload", "result", "http", "s3", "containers", "launch"],
  doctor: ["host", "config", "protocol", "client", "slurm", "backends", "containers", "launch"],
  plot: ["host", "protocol", "result", "batch"],
};

const rule = (name, from, to) => ({ name, severity: "error", from, to });
const folders = (names) => `^src/(${names.join("|")})/`;

module.exports = {
  forbidden: [
    ...Object.entries(MAY_IMPORT).map(([folder, allowed]) =>
      rule(
        `${folder}-imports`,
        { path: folders([folder]) },
        { path: "^(src|qrun)/", pathNot: folders([folder, "core", ...allowed]) },
      ),
    ),
    rule("folder-has-no-rule", { path: "^src/", pathNot: folders(Object.keys(MAY_IMPORT)) }, {}),
    rule("core-does-no-io", { path: "^src/core/" }, { dependencyTypes: ["core"], pathNot: "^(module|zlib)$" }),
    rule("broker-knows-no-vendor", { path: "^src/broker/" }, { path: "^src/backends/", pathNot: "/backend\\.ts$" }),
    rule("day-needs-no-slurm", { path: "^src/day/" }, { path: "^src/slurm/", pathNot: "/licenses\\.ts$" }),
    // A mistake in code that both sides share would pass on both.
    rule("emulators-share-no-vendor-code", { path: "^src/emulators/" }, { path: "^src/backends/(?!simulator/)" }),
    rule(
      "commands-start-quickly",
      { path: "^(qrun/|src/(client|payload|result)/)" },
      {
        path: "node_modules/(zod|pino|better-sqlite3|undici|@aws-sdk)/|^src/(protocol/requests|http/|s3/)",
        dependencyTypesNot: ["type-only", "dynamic-import"],
      },
    ),
    rule(
      "monitor-loads-only-when-asked-for",
      { pathNot: "^src/server/monitor/" },
      { path: "^src/server/monitor/|node_modules/prom-client/", dependencyTypesNot: ["type-only", "dynamic-import"] },
    ),
    rule("no-cycles", {}, { circular: true }),
    rule("no-dev-dependencies", {}, { dependencyTypes: ["npm-dev"], dependencyTypesNot: ["type-only"] }),
    rule("no-missing-modules", {}, { couldNotResolve: true }),
  ],
  options: {
    doNotFollow: { path: "node_modules" },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "require", "node", "default"] },
  },
};
