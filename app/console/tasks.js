// Ways to ask the service without ever letting requests pile up.

export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

export const now = () => performance.now() / 1000;

/**
 * Runs `work` one at a time. Calls made meanwhile collapse into one further run, and
 * `isStale()` tells the present run that one is waiting.
 */
export function latest(work) {
  let running = null;
  let isWanted = false;
  async function drain() {
    try {
      while (isWanted) {
        isWanted = false;
        await work(() => isWanted);
      }
    } finally {
      running = null;
    }
  }
  return () => {
    isWanted = true;
    return (running ??= drain());
  };
}

/**
 * Repeats `work` while `element` is on show, resting `seconds` or `restFactor` times as long as it
 * took, whichever is more. Returns a function that runs it at once.
 */
export function poll(element, { seconds, restFactor }, work) {
  let timer;
  const run = latest(async (isStale) => {
    if (document.hidden || !element.isConnected) return;
    const started = now();
    try {
      await work(isStale);
    } finally {
      clearTimeout(timer);
      const rest = Math.min(Math.max(seconds, restFactor * (now() - started)), 60);
      timer = setTimeout(run, rest * 1000);
    }
  });
  document.addEventListener("visibilitychange", run);
  return run;
}
