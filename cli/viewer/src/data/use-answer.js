// Asks the source a question again whenever it changes, with one request under way at a time.
import { useEffect, useRef, useState } from "preact/hooks";

/**
 * The last answer stays until the next arrives, so that a growing log does not make the page flicker.
 * @template T
 * @param {() => Promise<T>} ask
 * @param {unknown[]} inputs what the answer depends on
 * @returns {{ value?: T, error?: string }}
 */
export function useAnswer(ask, inputs) {
  const [answer, setAnswer] = useState(/** @type {{ value?: T, error?: string }} */ ({}));
  const lastRequest = useRef(Promise.resolve());

  useEffect(() => {
    let isSuperseded = false;
    lastRequest.current = lastRequest.current.then(async () => {
      if (isSuperseded) return;
      try {
        setAnswer({ value: await ask() });
      } catch (error) {
        setAnswer((last) => ({ value: last.value, error: error instanceof Error ? error.message : String(error) }));
      }
    });
    return () => {
      isSuperseded = true;
    };
  }, inputs);

  return answer;
}
