// A check's view of the receiver, from any host.
const untouchedFetch = globalThis.fetch.bind(globalThis);

export const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis));

export class Inbox {
  constructor(receiver, name = `inbox-${Math.random().toString(36).slice(2)}`) {
    this.url = `${receiver}/${name}`;
    this.dsn = `${this.url.replace("//", "//key@")}/1`;
  }

  async read() {
    return (await untouchedFetch(this.url)).json();
  }

  async answer(script) {
    await (await untouchedFetch(this.url, { method: "PUT", body: JSON.stringify(script) })).text();
  }

  /** What it holds once `isEnough` of that. */
  async until(isEnough) {
    for (let looks = 0; ; looks++) {
      const held = await this.read();
      if (isEnough(held)) return held;
      if (looks === 1200) throw new Error(`gave up waiting, with ${JSON.stringify(held.spans).slice(0, 1500)}`);
      await sleep(50);
    }
  }
}

/** A user's one trace, as `name(child child)`. */
export function tree(spans, user) {
  const own = spans.filter((span) => span.user === user);
  if (new Set(own.map((span) => span.trace)).size !== 1) throw new Error(`${user} has not one trace: ${JSON.stringify(own)}`);
  const under = (parent) => own.filter((span) => span.parent === parent).map(write).join(" ");
  const write = (span) => (under(span.id) ? `${span.name}(${under(span.id)})` : span.name);
  return under(undefined);
}
