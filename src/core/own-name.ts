/** A resource that a program has defined is NAME~DEVICE~ALL, whose last part changes with the credentials. */

export const ownName = (name: string, deviceDigest: string, digest: string): string =>
  `${name}~${deviceDigest}~${digest}`;

export const isOwnName = (resource: string): boolean => resource.includes("~");

/** As its user knows it. Like the next, it gives a site's resource's name as it is. */
export const givenName = (resource: string): string => resource.replace(/~.*/, "");

/** The same under any credentials. */
export const deviceName = (resource: string): string => resource.split("~", 2).join("~");
