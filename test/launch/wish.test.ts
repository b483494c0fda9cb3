import { expect, test } from "vitest";
import { imageOf, resolveDefinition } from "../../src/containers/edf/definition.js";
import { formatMount } from "../../src/containers/edf/mount-list.js";
import { decodeWish, encodeWish } from "../../src/launch/slurm/carried.js";
import { readWish } from "../../src/launch/slurm/wish.js";
import { scratchFile } from "../support/scratch.js";

function wishOf(flags: string[], env = {}, job = undefined, cwd = "/step") {
  const wish = readWish(flags, { QRMI_CONFIG_DIR: "/nonexistent", ...env }, cwd, { hasPyxisFlags: true, job });
  const { mounts, workdir } = resolveDefinition(wish.definition, {}, {});
  const image = imageOf(wish.definition, {})?.name;
  return { ...decodeWish(encodeWish(wish)), image, workdir, mounts: mounts.map(formatMount) };
}

test("a step's flags add to its job's container, each with paths from its own folder", () => {
  const job = wishOf(
    ["container-image=./a.sqsh", "container-mounts=.:/j", "container-remap-root"],
    {},
    undefined,
    "/job",
  );
  expect(wishOf(["venv=v.sqsh", "container-mounts=.:/s", "container-workdir=./w"], {}, job)).toMatchObject({
    image: "/job/a.sqsh",
    mounts: ["/job:/j", "/step:/s"],
    workdir: "/step/w",
    venv: { file: "/step/v.sqsh" },
    remapRoot: true,
  });
  expect(wishOf(["container-image=b"], {}, job)).toMatchObject({ image: "b", mounts: [] });
});

test("a variable's image loses to a typed image or environment, also in the job's steps, until it changes", () => {
  const env = { PYXIS_CONTAINER_IMAGE: "left-over" };
  const job = wishOf(["container-image=typed"], env);
  const file = `environment=${scratchFile("a.toml", 'image = "file"')}`;
  const wishes = [job, wishOf([file], env), wishOf([], env, job), wishOf([], { PYXIS_CONTAINER_IMAGE: "new" }, job)];
  expect(wishes.map(({ image }) => image)).toEqual(["typed", "file", "typed", "new"]);
});

test("of two mounts at one place the later wins, even if it repeats an earlier one", () => {
  const mounts = ["/a:/d", "/b:/d", "/a:/d"].map((each) => `container-mounts=${each}`);
  expect(wishOf(["container-image=x", ...mounts]).mounts).toEqual(["/b:/d", "/a:/d"]);
});

test("a job from a newer release is refused", () => {
  expect(() => decodeWish(encodeWish({ ...wishOf(["container-image=x"]), version: 2 }))).toThrow("newer QRMI");
});
