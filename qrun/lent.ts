/** `qrun` as a container gets it: on the host's Node and C library, among the image's files. */
import fs from "node:fs";

// zeromq chooses its binary by whether this file exists, which here speaks of the image and not of the C library in use.
const { existsSync } = fs;
const isOnMusl = process.env.QRMI_LENT_LOADER?.includes("musl") === true;
fs.existsSync = (path) => (path === "/etc/alpine-release" ? isOnMusl : existsSync(path));

await import("./main.cjs");
