let closedPort: InstanceType<typeof MessageChannel>["port1"] | undefined;

/**
 * Frees a buffer now, and leaves it empty. It does nothing to one that shares its memory with others. Left to V8, each
 * few megabytes of a large download's chunks would start a full collection, in steps that stall the event loop.
 */
export function release(bytes: Buffer): void {
  if (bytes.length !== bytes.buffer.byteLength || bytes.length <= Buffer.poolSize) return;
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  // Node 20 has no `ArrayBuffer.transfer`. What is handed to a closed port is dropped.
  closedPort.postMessage(null, [bytes.buffer as ArrayBuffer]);
}
