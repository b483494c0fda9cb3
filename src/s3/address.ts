export interface BucketAddress {
  readonly endpoint: string;
  readonly bucket: string;
  /** Empty, or ending in "/". */
  readonly prefix: string;
}

/** `https://host/bucket/prefix`, or the store's own address with `bucket` beside it. Undefined if there is no bucket. */
export function bucketAddress(url: string, bucket: string | undefined): BucketAddress | undefined {
  const { origin, pathname } = new URL(url);
  const [name, ...folders] = (bucket ?? pathname).split("/").filter(Boolean);
  const prefix = folders.map((folder) => `${bucket ? folder : decodeURI(folder)}/`).join("");
  return name === undefined ? undefined : { endpoint: bucket ? url : origin, bucket: name, prefix };
}
