/** Some hundreds of circuits as large as a device can run. */
const MAX_BYTES = 16 * 2 ** 20;
/** What an entry takes beside its bytes. */
const ENTRY_BYTES = 256;

/**
 * What workers have made of OpenQASM 3 texts, so that no other of them parses one again. Keys and bytes are theirs: see
 * worker/qrmi_simulator/readings.py. Those that have gone unused the longest make room.
 */
export class Readings {
  readonly #kept = new Map<string, Buffer>();
  #bytes = 0;

  constructor(private readonly maxBytes = MAX_BYTES) {}

  recall(key: string): Buffer | undefined {
    const reading = this.#kept.get(key);
    if (reading) this.keep(key, reading);
    return reading;
  }

  keep(key: string, reading: Buffer): void {
    if (reading.length + ENTRY_BYTES > this.maxBytes) return;
    this.#drop(key);
    this.#kept.set(key, reading);
    this.#bytes += reading.length + ENTRY_BYTES;
    for (const oldest of this.#kept.keys()) {
      if (this.#bytes <= this.maxBytes) break;
      this.#drop(oldest);
    }
  }

  #drop(key: string): void {
    const reading = this.#kept.get(key);
    if (reading) this.#bytes -= reading.length + ENTRY_BYTES;
    this.#kept.delete(key);
  }
}
