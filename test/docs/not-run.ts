/** The manual's code blocks that no test runs as they stand: a page, a snippet of the block, and why. */
export const NOT_RUN = [
  ["README.md", "npm test  ", "It is what runs the tests."],
  ["architecture.md", "ZeroMQ", "A diagram."],
  ["extras.md", "python3 -m venv", "It downloads Pulser. test/packages installs the same folder."],
  ["extras.md", "pip uninstall", "The same."],
  ["performance.md", "npm run bench", "It takes 20 minutes. test/bench runs each group at its smallest."],
  ["install.md", "systemctl enable", "It needs a booted systemd."],
  ["pasqal.md", "setcap", "It changes the machine. test/backends/pasqal-local does so in a namespace."],
  ["releasing.md", "record.ts", "It rewrites the fixtures. test/released plays them again on the same stages."],
  ["zfs.md", "zfs allow", "It needs OpenZFS."],
];
