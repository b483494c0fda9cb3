/** A value that is slow to fetch. Once there is one nobody waits for the next, and a failure keeps the last. */
export class Cached<T> {
  #kept: { readonly value: T; readonly at: number } | undefined;
  #fetching: Promise<T> | undefined;

  constructor(
    private readonly fetch: () => Promise<T>,
    private readonly freshMs: number,
    /** Beyond this age, callers do wait for the next. */
    private readonly staleMs = Number.POSITIVE_INFINITY,
  ) {}

  async get(): Promise<T> {
    const kept = this.#kept;
    if (!kept) return this.fresh();
    const age = performance.now() - kept.at;
    const next = age < this.freshMs ? kept.value : this.fresh().catch(() => kept.value);
    return age < this.staleMs ? kept.value : next;
  }

  fresh(): Promise<T> {
    this.#fetching ??= this.fetch()
      .then((value) => {
        this.#kept = { value, at: performance.now() };
        return value;
      })
      .finally(() => {
        this.#fetching = undefined;
      });
    return this.#fetching;
  }
}
