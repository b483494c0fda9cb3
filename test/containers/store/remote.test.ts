/** zfs:// through a real sshd on loopback. Root is the near end, and an ordinary user the far one. */
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { parseRemote } from "../../../src/containers/store/zfs/remote.js";
import { example } from "../../docs/pages.js";
import { PYTHON_IMAGE } from "../../docs/python-image.js";
import { USERS } from "../../slurm/cluster-user.js";
import { eventually } from "../../support/scratch.js";
import { passwdWith, prepareSshd } from "../../support/sshd.js";
import { treeOf } from "../image/desk.js";
import { file } from "../image/random-stack.js";
import { startRegistry } from "../registry.js";
import { depotIsMissing, type Store } from "./depot.js";
import { useDepot } from "./use-depot.js";

test("a URI has a user, a host, a port and a name", () => {
  expect(parseRemote("zfs://ada@node-1.example:2222/a b")).toEqual({
    user: "ada",
    host: "node-1.example",
    port: "2222",
    name: "a b",
  });
  expect(parseRemote("zfs://[::1]")).toEqual({ host: "::1" });
});

test.each([
  ...[
    "",
    "-oProxyCommand=x/a",
    "-l@host/a",
    "a;b/c",
    "$(x)/a",
    "a b/c",
    "`x`@host/a",
    "host:0/a",
    "host:99999/a",
    "host\n/a",
  ],
  ...["host/a/b", "host/..", "host/.templates", "ada:secret@host/a"],
])("zfs://%j is refused", (rest) => {
  expect(() => parseRemote(`zfs://${rest}`)).toThrow(/^(?!.*secret).*(is not of the form|cannot name a container)/s);
});

describe.skipIf(depotIsMissing(["sshd", "ssh", "docker-registry"]))("zfs://", () => {
  const held = useDepot();
  let port: number;
  const inFolder = (name: string) => join(held.depot.rig.folder, name);
  const listening = (server: ReturnType<typeof createServer>) =>
    new Promise<number>((resolve) =>
      server.listen(0, "127.0.0.1", () => resolve((server.address() as AddressInfo).port)),
    );

  beforeAll(async () => {
    const { root, ada } = held.depot;
    const sshd = await prepareSshd(held.depot.rig.folder);
    port = sshd.port;
    const client = [`IdentityFile ${sshd.key}`, "IdentitiesOnly yes", "IdentityAgent none", ...sshd.trust];
    writeFileSync(inFolder("ssh config"), `${client.join("\n")}\n`);
    // Only in the depot's namespace does the account have a shell.
    writeFileSync(inFolder("passwd"), passwdWith([{ name: "games", ...USERS.games, folder: ada.folder }]));
    await held.depot.asRoot("mount", "--bind", inFolder("passwd"), "/etc/passwd");
    await root.start(sshd.command[0], sshd.command.slice(1)).printed(/Server listening/);
  });

  async function ends(size?: string) {
    const far = await held.depot.store("zfs", { size });
    const variables = { ...far.env, PATH: far.user.env.PATH, ENROOT_SYSCONF_PATH: far.user.env.ENROOT_SYSCONF_PATH };
    const near = (await held.depot.store("zfs", { user: held.depot.root })).with({
      ENROOT_ZFS_SSH: `ssh -F '${inFolder("ssh config")}'`,
      ENROOT_ZFS_REMOTE_COMMAND: `env ${Object.entries(variables)
        .map(([name, value]) => `${name}='${value}'`)
        .join(" ")} qrun`,
    });
    return { near, far, uri: `zfs://games@127.0.0.1:${port}` };
  }

  test("the manual's steps take an image from a registry, with a change, to another machine", async () => {
    const [{ near: roots, far, uri }, registry] = [await ends(), await startRegistry()];
    const { ada } = held.depot;
    const config = readFileSync(inFolder("ssh config"), "utf8");
    const key = /IdentityFile (.*)/.exec(config)[1];
    const own = ada.write("ssh.conf", config.replace(key, ada.write("key", readFileSync(key))));
    const { ENROOT_ZFS_REMOTE_COMMAND } = roots.env;
    const near = (await held.depot.store("zfs")).with({ ENROOT_ZFS_SSH: `ssh -F ${own}`, ENROOT_ZFS_REMOTE_COMMAND });
    onTestFinished(registry.stop);
    const steps = example("zfs.md", "zfs://node7", {
      "/containers/$USER": near.path,
      "docker://python:3.12-slim": await registry.push("python", "3.12-slim", PYTHON_IMAGE),
      "zfs://node7": uri,
    });
    const { code, stderr } = await near.user.sh(`set -e\n${steps}`, { ...near.env, ENROOT_ALLOW_HTTP: "y" });
    expect(code, stderr).toBe(0);
    expect(await far.sh("py", "cat /installed")).toBe("qiskit\n");
  });
  const push = (near: Store, name: string, output: string, force = false) =>
    near.call("exportContainer", name, { output, force });

  test("a container is pushed and pulled with its changes, under a name that no shell gets to read", async () => {
    const { near, far, uri } = await ends();
    const name = "-it's $(touch x) `touch y`; a+b!";
    await near.create(held.depot.image([file("motd")]), name);
    writeFileSync(near.at(name, "motd"), "near");
    expect(await near.qrun("export", "--", name, uri)).toEqual({ code: 0, stdout: `${uri}/${name}\n`, stderr: "" });
    expect(treeOf(far.at(name))).toEqual({ motd: "644 near" });
    expect((await far.user.run("sh", ["-c", 'printf far > "$0"', join(far.path, name, "motd")])).code).toBe(0);
    expect(await near.qrun("load", "--name", "back", `${uri}/${name}`)).toEqual({
      code: 0,
      stdout: "back\n",
      stderr: "",
    });
    expect(treeOf(near.at("back"))).toEqual({ motd: "644 far" });

    await expect(push(near, "back", `${uri}/${name}`)).rejects.toThrow(/^on 127.0.0.1: the container .* exists/);
    writeFileSync(near.at("back", "motd"), "again");
    await push(near, "back", `${uri}/${name}`, true);
    expect(treeOf(far.at(name))).toEqual({ motd: "644 again" });
    expect([...(await near.contents()), ...(await far.contents())].join()).not.toContain(".draft");
    expect(
      [far.user, near.user].flatMap(({ folder }) => readdirSync(folder)).filter((each) => /^[xy]$/.test(each)),
    ).toEqual([]);
  });

  test("a link that is lost half way is said, and leaves both stores as they were", async () => {
    const { near, far } = await ends();
    const image = held.depot.image([{ name: "large", content: randomBytes(8 << 20) }]);
    for (const store of [near, far]) await store.create(image, "box");
    const relay = createServer((client) => {
      const server = connect(port, "127.0.0.1");
      for (const [from, to] of [
        [client, server],
        [server, client],
      ]) {
        from.on("error", () => {}).pipe(to);
        from.on("data", () => from.bytesRead > 3 << 20 && [client.destroy(), server.destroy()]);
      }
    });
    const uri = `zfs://games@127.0.0.1:${await listening(relay)}/box`;
    onTestFinished(() => void relay.close());
    const state = async () => JSON.stringify([await near.contents(), await far.contents()]);
    const before = await state();
    for (const transfer of [() => near.load(uri, "box", true), () => push(near, "box", uri, true)]) {
      await expect(transfer()).rejects.toThrow("the ssh link to 127.0.0.1 failed");
      await eventually(async () => (await state()) === before);
    }
    expect([near, far].map((store) => existsSync(store.at("box", "large")))).toEqual([true, true]);
  });

  test("what is wrong at the far end is said in its own words", async () => {
    const { near, far, uri } = await ends("2M");
    await near.create(held.depot.image([{ name: "large", content: randomBytes(4 << 20) }]), "box");
    const before = await near.contents();
    const running = (command: string) => near.with({ ENROOT_ZFS_REMOTE_COMMAND: command });
    await expect(near.load(`${uri}/absent`, "x")).rejects.toThrow('on 127.0.0.1: there is no container "absent"');
    await expect(push(near, "box", uri)).rejects.toThrow(/on 127.0.0.1: .*out of space/);
    await expect(push(running("/absent/qrun"), "box", uri)).rejects.toThrow("ENROOT_ZFS_REMOTE_COMMAND says how");
    await expect(running("echo Welcome; true").load(`${uri}/a`, "x")).rejects.toThrow(
      "start-up files must print nothing",
    );
    await expect(near.load(`${uri}/a`, "box")).rejects.toThrow('the container "box" exists');
    expect([await near.contents(), await far.contents()]).toEqual([before, []]);
    expect((await far.qrun("stream", "2", "send", "box")).stderr).toContain("Upgrade it");
  });
});
