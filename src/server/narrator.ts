/** Progress is sampled at this rate, so a quick task costs no message and a busy queue sends no flood. */
const INTERVAL_MS = 200;
/** Each step of a queue is news to all who are in it. Beyond this many, they take turns and so hear less often. */
const PER_INTERVAL = 100;

interface Story {
  readonly describe: () => string | null;
  readonly tell: (progress: string) => void;
  said: string | null;
}

/** Tells waiting clients whenever there is something new to say, at a cost that does not grow with their number. */
export class Narrator {
  /** Begun during this interval. */
  #young = new Set<Story>();
  /** These get their first look next, however many there are. */
  #unseen = new Set<Story>();
  /** The one that has gone longest without a look comes first. */
  readonly #seen = new Set<Story>();
  #timer: NodeJS.Timeout | undefined;

  /** Gives the way to stop. */
  follow(describe: Story["describe"], tell: Story["tell"]): () => void {
    const story: Story = { describe, tell, said: null };
    (this.#timer ? this.#young : this.#unseen).add(story);
    this.#timer ??= setInterval(() => this.#look(), INTERVAL_MS).unref();
    return () => {
      for (const stories of [this.#young, this.#unseen, this.#seen]) stories.delete(story);
      if (this.#young.size + this.#unseen.size + this.#seen.size > 0) return;
      clearInterval(this.#timer);
      this.#timer = undefined;
    };
  }

  #look(): void {
    const due: Story[] = [];
    for (const story of this.#seen) if (due.push(story) === PER_INTERVAL) break;
    for (const story of [...due, ...this.#unseen]) {
      this.#seen.delete(story);
      this.#seen.add(story);
      const progress = story.describe();
      if (progress !== null && progress !== story.said) story.tell(progress);
      story.said = progress;
    }
    [this.#unseen, this.#young] = [this.#young, new Set()];
  }
}
