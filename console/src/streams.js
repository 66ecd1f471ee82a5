/** The server's clock, and the state of its sources and sinks. */

import { counted, fill, make, part, row } from "./dom.js";
import { send } from "./server.js";

/** @typedef {{url: string, state: string, error: string | null, lag: number, messages: number}} Stream */
/** @typedef {{kind: string, now: string, expiringQuads: number}} Clock */

/** The JSON that the table last showed. An unchanged table is not redrawn, so as not to disturb its reader. */
let drawn = "";

/**
 * @param {Stream} stream
 * @param {string} role
 * @param {string} unit what its lag is counted in
 * @param {number} skipped
 */
function streamRow({ url, state, error, lag, messages }, role, unit, skipped) {
  const condition = error ? make("span", "error", `${state}: ${error.split("\n")[0]}`) : state;
  const count = counted(messages, "message") + (skipped > 0 ? `, ${skipped} skipped` : "");
  return row([role, url, condition, counted(lag, unit), count]);
}

export async function refreshStreams() {
  /** @type {{clock: Clock | null, sources: (Stream & {skipped: number})[], sinks: (Stream & {view: string})[]}} */
  const { clock, sources, sinks } = await (await send("streams")).json();
  part("streams-panel").hidden = !clock && sources.length + sinks.length === 0;
  part("clock").textContent = clock
    ? `The ${clock.kind} clock reads ${clock.now}, with ${counted(clock.expiringQuads, "quad")} waiting to expire.`
    : "";
  if (drawn === JSON.stringify([sources, sinks])) return;
  drawn = JSON.stringify([sources, sinks]);
  const rows = [
    ...sources.map((source) => streamRow(source, "Source", "message", source.skipped)),
    ...sinks.map((sink) => streamRow(sink, `Sink of ${sink.view}`, "epoch", 0)),
  ];
  fill(part("streams"), rows.length > 0 ? ["Stream", "URL", "State", "Lag", "So far"] : ["No source or sink"], rows);
}
