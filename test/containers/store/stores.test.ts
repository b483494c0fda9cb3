/** What holds for every back end, as an ordinary user meets it. */
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { isRunning } from "../../support/processes.js";
import { eventually } from "../../support/scratch.js";
import { treeOf } from "../image/desk.js";
import { file } from "../image/random-stack.js";
import { busybox } from "../images.js";
import { depotIsMissing, watchedUnsquashfs } from "./depot.js";
import { useDepot } from "./use-depot.js";

describe.skipIf(depotIsMissing())("a store", () => {
  const held = useDepot();
  let made: string | undefined;
  const tiny = () => {
    made ??= held.depot.image([...busybox(), file("motd", "hello\n"), file("lib/a/old"), file("lib/b")], "tiny+1.sqsh");
    return made;
  };

  describe.each(["dir", "overlay", "zfs"] as const)("of the kind %s", (backend) => {
    const open = (options = {}) => held.depot.store(backend, options);

    test("creates, lists, starts and removes containers of any valid name", async () => {
      const store = await open();
      const odd = "-a b:c,é $(x)'@%";
      expect(await store.qrun("create", tiny())).toEqual({ code: 0, stdout: "tiny+1\n", stderr: "" });
      for (const name of [odd, "n".repeat(255), "plain"]) await store.create(tiny(), name);
      expect((await store.qrun("list")).stdout).toBe(`${odd}\n${"n".repeat(255)}\nplain\ntiny+1\n`);
      expect(await store.sh(odd, "echo more >> /motd; cat /motd", "--rw", "--")).toBe("hello\nmore\n");
      const before = await store.contents();
      for (const name of ["plain", odd])
        await expect(store.create(tiny(), name)).rejects.toThrow("exists. Choose another");
      for (const name of ["a/b", "..", ".x", "", "a\nb"])
        await expect(store.create(tiny(), name)).rejects.toThrow("cannot name a container");
      await expect(store.call("remove", "absent")).rejects.toThrow('there is no container "absent"');
      expect(await store.contents()).toEqual(before);

      for (const name of [odd, "n".repeat(255), "plain", "tiny+1"]) await store.call("remove", name);
      if (backend !== "dir") await store.call("pruneTemplates", {});
      expect(await store.contents()).toEqual([]);
    });

    test("keeps one container's changes from all others, and exports them", async () => {
      const store = await open();
      for (const name of ["one", "two"]) await store.create(tiny(), name);
      const change = "echo new > /motd; rm -r /lib/a; mkdir /lib/a; mv /lib/b /lib/c; ln /motd /link; chmod 600 /motd";
      await store.sh("one", change, "--rw", "--root");
      await store.create(tiny(), "three");
      const look = "cat /motd; find /lib -type f | sort; ! touch /x 2> /dev/null";
      expect(await store.sh("one", look)).toBe("new\n/lib/c\n");
      for (const name of ["two", "three"]) expect(await store.sh(name, look)).toBe("hello\n/lib/a/old\n/lib/b\n");

      const [changed, pristine] = [treeOf(await store.exported("one")), treeOf(await store.exported("two"))];
      const { "lib/a/old": _, "lib/b": moved, ...rest } = pristine;
      expect(changed).toEqual({ ...rest, "lib/c": moved, link: "600 new\n", motd: "= link" });
    });

    test("keeps an image's modes, links and closed folders, from a file and from layers", async () => {
      const store = await open();
      const entries = [
        ...[file("open", "1", { mode: 0o666 }), { name: "same", hardlink: "open" }, { name: "to", symlink: "/open" }],
        ...[{ name: "shut/", mode: 0 }, file("shut/secret", "s", { mode: 0 }), { name: "tmp/", mode: 0o1777 }],
      ];
      await store.create(held.depot.image(entries), "packed");
      await store.load(held.depot.layout({ layers: [entries.slice(0, 4), entries.slice(4)] }), "layered");
      const tree = {
        open: "666 1",
        same: "= open",
        to: "-> /open",
        "shut/": "0",
        "shut/secret": "0 s",
        "tmp/": "1777",
      };
      // zfs-fuse, like a file server, opens a closed folder to nobody but root, so there `export` refuses it.
      const rootOf = async (name: string) => (backend === "zfs" ? store.at(name) : store.exported(name));
      for (const name of ["packed", "layered"]) expect(treeOf(await rootOf(name))).toEqual(tree);
      for (const name of ["packed", "layered"]) await store.call("remove", name);
    });

    test("replaces a container only with a whole one", async () => {
      const store = await open();
      await store.create(tiny(), "a+b");
      const bad = held.depot.image([file("f", "data ".repeat(99_999))]);
      writeFileSync(bad, readFileSync(bad).fill(7, 110, 140));
      const before = await store.contents();
      await expect(store.create(bad, "a+b", true)).rejects.toThrow(/cannot unpack .* is damaged/);
      expect(await store.contents()).toEqual(before);
      await store.create(held.depot.image([file("second")]), "a+b", true);
      expect(treeOf(await store.exported("a+b"))).toEqual({ second: "644 second" });
    });

    test("lets commands that write at once see each other, whichever ends first", async () => {
      const store = await open();
      await store.create(tiny(), "box");
      const writer = (name: string, ...flags: string[]) =>
        store.begin(
          "start",
          "-w",
          ...flags,
          "box",
          "sh",
          "-c",
          `ls /by-*; echo ${name} >> /motd; touch /by-${name}; echo up; read _; ls /by-* | xargs; wc -l < /motd`,
        );
      const [a, b] = [writer("a"), writer("b", "--root", "--pid")];
      await Promise.all([a.printed(/up/), b.printed(/up/)]);
      a.child.stdin?.end("\n");
      expect((await a.done).stdout).toContain("up\n/by-a /by-b\n3\n");
      await store.sh("box", "echo c >> /motd; touch /by-c", "-w");
      expect((await store.qrun("exec", "box", "ls", "/by-c")).stdout).toBe("/by-c\n");
      expect((await store.qrun("remove", "box")).stderr).toContain("is running as process");
      b.child.stdin?.end("\n");
      expect((await b.done).stdout).toContain("up\n/by-a /by-b /by-c\n4\n");
    });

    test("keeps what is written to a volume, with or without --rw", async () => {
      const store = await open();
      const layers = [[...busybox(), file("data/seed"), file("data/gone")]];
      await store.load(held.depot.layout({ layers, config: { Volumes: { "/data": {} } } }), "box");
      await store.sh("box", "rm /data/gone; echo 1 > /data/first");
      expect(await store.sh("box", "echo 2 > /data/second; ls /data", "--rw")).toBe("first\nsecond\nseed\n");
      const paths = Object.keys(treeOf(await store.exported("box")));
      expect(paths.filter((path) => path.startsWith("data/"))).toEqual([
        "data/",
        "data/first",
        "data/second",
        "data/seed",
      ]);
    });

    test("starts an image in the command's own process, and keeps nothing of the run, even after SIGKILL", async () => {
      const store = await open();
      expect(await store.sh(tiny(), "echo gone > /motd; cat /motd", "--rw")).toBe("gone\n");
      const before = await store.contents();
      const running = store.begin("start", "--rw", tiny(), "sh", "-c", "cat /motd; touch /left; echo $$; exec cat");
      await running.printed(new RegExp(`^hello\n${running.child.pid}\n`));
      await running.kill();
      expect(await store.contents()).toEqual(before);
      expect((await store.qrun("list")).stdout).toBe("");
    });

    test("sweeps at its next use what a create left when it was killed, and leaves nothing after Ctrl-C", async () => {
      const store = await open();
      const half =
        'while [ "$1" != -d ]; do shift; done; mkdir -p "$2/half"; chmod 0 "$2/half"; echo > "$0.$$"; exec sleep 100';
      const slow = watchedUnsquashfs(held.depot, `slow-${backend}`, half);
      const begun = async (count: number) => {
        const running = store.with(slow.env).begin("create", "-n", "box", tiny());
        const marks = () =>
          slow.runs().filter((pid) => existsSync(`${held.depot.rig.folder}/slow-${backend}/unsquashfs.${pid}`));
        await eventually(() => marks().length === count);
        return running;
      };
      expect((await (await begun(1)).kill("SIGINT")).code).toBe(130);
      expect(await store.contents()).toEqual([]);
      await (await begun(2)).kill();
      await eventually(() => !slow.runs().some(isRunning));
      expect((await store.contents()).join()).toContain(".draft");
      expect((await store.qrun("list")).stdout).toBe("");
      await store.create(tiny(), "box");
      expect((await store.contents()).join()).not.toContain(".draft");
      expect(await store.sh("box", "cat /motd; test ! -e /half")).toBe("hello\n");
    });

    test("says that its disk is full, and stays as it was", async () => {
      const store = await open({ size: "8M" });
      await store.create(held.depot.image([file("small")]), "kept");
      const before = await store.contents();
      const large = [{ name: "large", content: randomBytes(12 << 20) }];
      const full = { code: "storage_failed", message: expect.stringMatching(/no space left|quota exceeded/i) };
      await expect(store.create(held.depot.image(large), "kept", true)).rejects.toMatchObject(full);
      const layered = held.depot.layout({ layers: [[file("fits")], large], compression: ["none", "none"] });
      await expect(store.load(layered, "new")).rejects.toMatchObject(full);
      expect(await store.contents()).toEqual(before);
      expect(treeOf(await store.exported("kept"))).toEqual({ small: "644 small" });
    });

    test.runIf(backend !== "overlay")("lets its user edit a container from the host", async () => {
      const store = await open();
      for (const name of ["a+b", "other"]) await store.create(tiny(), name);
      expect((await store.user.sh(`cd ${store.path}/a+b && echo edited > motd && rm lib/b`)).code).toBe(0);
      expect([await store.sh("a+b", "cat /motd; ls /lib"), await store.sh("other", "cat /motd")]).toEqual([
        "edited\na\n",
        "hello\n",
      ]);
      expect(treeOf(await store.exported("a+b")).motd).toBe("644 edited\n");
    });
  });

  test("a container starts, exports and is removed under another back end than made it", async () => {
    const overlay = await held.depot.store("overlay");
    const dir = overlay.with({ ENROOT_STORAGE_BACKEND: "dir" });
    await overlay.create(tiny(), "cloned");
    await dir.create(tiny(), "copied");
    expect([await dir.sh("cloned", "cat /motd"), await overlay.sh("copied", "cat /motd")]).toEqual([
      "hello\n",
      "hello\n",
    ]);
    expect(treeOf(await dir.exported("cloned"))).toEqual(treeOf(await overlay.exported("copied")));
    await dir.call("remove", "cloned");
    await overlay.call("remove", "copied");
    expect(await overlay.states()).toEqual({ "tiny+1": "warm" });
  });

  test("an image that looks like a container of the overlay store is still only its own files", async () => {
    const store = await held.depot.store("overlay");
    await store.create(tiny(), "real");
    const posing = [
      file(".qrmi-overlay", '{"version":1}'),
      { name: "template", symlink: readlinkSync(store.at("real", "template")) },
      { name: "changes", symlink: "/etc" },
      { name: "work/" },
    ];
    await store.with({ ENROOT_STORAGE_BACKEND: "dir" }).create(held.depot.image(posing), "posing");
    expect(Object.keys(treeOf(await store.exported("posing")))).toEqual([
      ".qrmi-overlay",
      "changes",
      "template",
      "work/",
    ]);
  });

  test("an overlay is not written to while a command that cannot be joined writes to it", async () => {
    const store = await held.depot.store("overlay");
    await store.create(tiny(), "box");
    const hidden = store.begin(
      "start",
      "-w",
      "-r",
      "box",
      "sh",
      "-c",
      "cp -a /bin /lib; exec chroot /lib sh -c 'echo up; read _'",
    );
    await hidden.printed(/up/);
    expect((await store.qrun("start", "-w", "box", "true")).stderr).toContain("a command that is out of reach");
    await hidden.kill();
    await store.sh("box", "touch /again", "-w");
  });

  test("where the kernel's overlay cannot write, fuse-overlayfs does, and the container stays with it", async () => {
    const zfs = await held.depot.store("zfs");
    // zfs-fuse has no extended attributes, which the kernel needs for a replaced folder.
    const store = zfs.with({ ENROOT_STORAGE_BACKEND: "overlay" });
    await store.create(tiny(), "box");
    expect(JSON.parse(readFileSync(store.at("box", ".qrmi-overlay"), "utf8"))).toEqual({ version: 1, driver: "fuse" });
    const roots = (await held.depot.store("overlay", { user: held.depot.root })).with({ ENROOT_NATIVE_OVERLAYFS: "n" });
    await roots.create(tiny(), "box");
    expect((await roots.qrun("start", "box", "cat", "/motd")).stdout).toBe("hello\n");
    await store.sh("box", "rm -r /lib; mkdir -p /lib/a; touch /lib/new", "--rw");
    expect(await store.sh("box", "find /lib | sort")).toBe("/lib\n/lib/a\n/lib/new\n");
    expect(
      Object.keys(treeOf(await store.exported("box"))).filter(
        (path) => !path.startsWith("bin/") && /lib|wh/.test(path),
      ),
    ).toEqual(["lib/", "lib/a/", "lib/new"]);
  });

  test.each([
    [{ ENROOT_STORAGE_BACKEND: "btrfs" }, 'ENROOT_STORAGE_BACKEND must be dir, overlay or zfs, not "btrfs"'],
    [{ ENROOT_STORAGE_BACKEND: "zfs" }, "is not the mount point of a ZFS dataset"],
    [{ ENROOT_TEMPLATE_WARM_SECONDS: "7d" }, "must be a whole number of seconds, or inf"],
    [{ ENROOT_TEMPLATE_PRESSURE_THRESHOLD: "80" }, "must be a share from 0 to 1"],
    [{ ENROOT_TEMPLATE_QUOTA: "lots" }, "must be a size such as 500M"],
  ])("%j is refused, and nothing stands in", async (env, message) => {
    const store = await held.depot.store("overlay");
    expect(await store.with(env).qrun("create", tiny())).toEqual({
      code: 2,
      stdout: "",
      stderr: expect.stringContaining(message),
    });
    expect(await store.contents()).toEqual([]);
  });
});
