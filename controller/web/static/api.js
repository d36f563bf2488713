// Calls to the controller. Addresses are relative, so that a proxy may put the pages under any path.

const TIMEOUT_MS = 20_000;
const REST_FACTOR = 20; // a page keeps the controller busy for at most about a twentieth of the time
const LONGEST_REST_MS = 15_000;

export const credentials = { token: null };

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1));
    this.status = status;
  }
}

export async function request(method, path, body) {
  const headers = body === undefined ? {} : { "Content-Type": "application/json" };
  if (credentials.token) {
    // A header holds bytes, and the controller compares them with the token's UTF-8.
    headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(credentials.token))}`;
  }
  const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const answer = await fetch(`api/${path}`, options).catch(() => {
    throw new Refusal(0, "the controller does not answer");
  });
  if (answer.ok) return answer;
  const { detail } = await answer.json().catch(() => ({}));
  throw new Refusal(answer.status, detail ?? `the controller answers with status ${answer.status}`);
}

export async function call(method, path, body) {
  return (await request(method, path, body)).json();
}

// Runs `update` again and again while the page is visible. The function returned runs it at once.
export function poll(update, leastMs) {
  let timer, running = false, wanted = false;
  async function run() {
    clearTimeout(timer);
    wanted = running;
    if (running || document.hidden) return;
    running = true;
    const began = performance.now();
    try {
      await update();
    } finally {
      running = false;
      const restMs = Math.min(Math.max(REST_FACTOR * (performance.now() - began), leastMs), LONGEST_REST_MS);
      timer = setTimeout(run, wanted ? 0 : restMs);
    }
  }
  document.addEventListener("visibilitychange", run);
  run();
  return run;
}
