/** Requests to the server that the page came from. */

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The token lasts as long as the tab, and is never part of a URL. @param {string} token */
export const useToken = (token) => sessionStorage.setItem("token", token);

/**
 * @typedef {object} Options
 * @property {string} [method]
 * @property {Record<string, string>} [values] For the query string.
 * @property {string} [accept]
 * @property {string} [type] That of the body.
 * @property {BodyInit} [body]
 * @property {AbortSignal} [signal]
 */

/**
 * Sends a request. If the status is not a success, throws a `Refusal` with the server's message.
 * @param {string} path It is relative, so that the console works under a proxy's prefix.
 * @param {Options} options
 */
export async function send(path, { method, values = {}, accept = "application/json", type, body, signal } = {}) {
  const headers = new Headers({ accept });
  const token = sessionStorage.getItem("token");
  if (token) headers.set("authorization", `Bearer ${token}`);
  if (type) headers.set("content-type", type);
  method ??= body === undefined ? "GET" : "POST";
  const reply = await fetch(`${path}?${new URLSearchParams(values)}`, { method, headers, body, signal }).catch(
    (error) => {
      throw signal?.aborted ? error : new Refusal(0, "the server cannot be reached");
    },
  );
  if (!reply.ok) throw new Refusal(reply.status, (await reply.text()).trimEnd());
  return reply;
}

/** @param {Response} reply */
export const epochOf = (reply) => Number(reply.headers.get("sparflow-epoch"));

/**
 * Passes a body's text to `take` as it arrives, and yields now and then so that the page stays responsive.
 * @param {Response} reply
 * @param {(text: string) => void} take
 * @param {AbortSignal} signal
 */
export async function stream(reply, take, signal) {
  const reader = reply.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rested = performance.now();
  for (let chunk; (chunk = (await reader?.read())?.value) !== undefined;) {
    signal.throwIfAborted();
    take(chunk);
    if (performance.now() - rested > 30) {
      await new Promise((resume) => setTimeout(resume));
      rested = performance.now();
    }
  }
}
