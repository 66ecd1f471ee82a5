import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { once } from "node:events";
import test from "node:test";

import { EXAMPLES } from "../src/examples.js";
import { Events } from "../src/reading.js";
import { open, press, says, serve, shoot } from "./support.js";

const PREFIX = "PREFIX : <http://example.org/>\n";

test("a recursive answer changes live, and a row has its proof", async (t) => {
  const page = await open(t, await serve(t));
  await page.fill("#view-name", "exposure");
  await press(page, "Save the query as a view");
  await press(page, "Watch");
  await says(page, "#status", "2 rows · epoch 0");
  await press(page, "Insert");
  await says(page, "#status", /5 rows · epoch 1 · updated in [\d.]+ ms/);
  await says(page, "tr.arrived", ":billing");
  await says(page, "#drawing svg", ":keyLeak");
  await shoot(page, "console", false);
  await press(page, "Why? :billing :exposedTo :keyLeak");
  await says(page, "dialog .step .step .step", ":tls :hasFlaw :keyLeak stated");
  await shoot(page, "proof", false);
  await page.keyboard.press("Escape");
  await press(page, "Delete");
  await says(page, "tr.left", ":billing");
  await page.locator("#rows tr", { hasText: ":billing" }).waitFor({ state: "detached" });
  await press(page, "Plan");
  await says(page, "dialog svg .marked", "loop variable");
  await shoot(page, "plan", false);
});

test("each example has rows, and its triples change them", async (t) => {
  const page = await open(t, await serve(t), { colorScheme: "dark" });
  for (const [index, example] of EXAMPLES.entries()) {
    await page.selectOption("#examples", { index });
    await press(page, "Watch");
    await says(page, "#status", new RegExp(`Watching · [1-9]\\d* rows? · epoch ${2 * index}$`));
    await press(page, "Insert");
    await says(page, "tr.arrived", "+");
    await shoot(page, example.title.replace(/\W+/g, "-"));
    await press(page, "Delete");
    await says(page, "#status", `epoch ${2 * index + 2}`);
  }
});

test("the results of the shapes follow the data", async (t) => {
  const page = await open(t, await serve(t));
  await says(page, "#shapes", /HasNoFlaw\s*Warning\s*2 results/);
  await press(page, "Follow the results of the shapes");
  await says(page, "#status", "2 rows");
  await press(page, "Insert");
  await says(page, "#shapes", "5 results");
  await shoot(page, "validation");
});

test("the clock and each stream show their state", async (t) => {
  const away = "127.0.0.1:1";
  const options = ["--clock", "patch", "--source", `kafka://${away}/changes`, "--sink", "alerts", `http://${away}/`];
  const page = await open(t, await serve(t, ...options));
  await says(page, "#clock", "1970-01-01T00:00:00Z");
  await says(page, "#streams", /changes\s*retrying: .*refused/);
  await says(page, "#streams", /Sink of alerts.*waiting: there is no view/);
  await shoot(page, "streams");
});

test("an error is marked at its place", async (t) => {
  const page = await open(t, await serve(t));
  await page.fill("#query", "SELECT * {\n  ?s ?p '😀' wrong }");
  await page.keyboard.press("Control+Enter");
  await says(page, "#query-error", "Line 2, column 13: expected");
  assert.equal(await page.textContent(".mistake"), "wrong");
  await page.fill("#triples", "<x:a> <x:p> 1 .\n<x:a> ex:p 2");
  await press(page, "Insert");
  await says(page, "#data-error", "Line 2, column 7: the prefix `ex:`");
  await page.fill("#triples", "<x:a> <x:p> 1 } ; DROP ALL ; INSERT DATA {");
  await press(page, "Insert");
  await says(page, "#data-error", "only triples");
});

test("data stays text", async (t) => {
  const page = await open(t, await serve(t));
  const markup = "<img src=x onerror=alert(1)><script>alert(2)</script>";
  const buffer = Buffer.from(`<javascript:alert(3)> <x:says> "${markup}]}\\"" .`);
  await page.setInputFiles("#upload", { name: "<b>.nt", mimeType: "application/octet-stream", buffer });
  await says(page, "#data-status", "Loaded <b>.nt, as epoch 1");
  await page.fill("#query", `CONSTRUCT { ?s <x:says> ?o } { ?s <x:says> ?o FILTER(?o != "${markup}") }`);
  await press(page, "Run once");
  await says(page, "#rows", markup);
  await page.getByRole("button", { name: "Why?" }).click();
  await says(page, "dialog", "<javascript:alert(3)>");
  await page.keyboard.press("Escape");
  await press(page, "Plan");
  await says(page, "dialog", markup);
  assert.equal(await page.locator("main, dialog").locator("a, img, script, b").count(), 0);
});

test("views, rule sets and libraries are made, opened and dropped", async (t) => {
  const page = await open(t, await serve(t));
  await press(page, "Open demo");
  await says(page, "#rules-panel pre", "mustPatch");
  await page.fill("#rules-name", "sizes");
  await page.selectOption("#rules-kind", "functions");
  await page.fill("#rules", `${PREFIX}FUNCTION :twice(?x) { 2 * ?y }`);
  await press(page, "Save");
  await says(page, "#rules-error", "Line 2, column 23: ?y is not a parameter");
  await page.fill("#rules", `${PREFIX}FUNCTION :twice(?x) { 2 * ?x }`);
  await press(page, "Save");
  await says(page, "#rule-sets", "1 function");
  await says(page, "#conclusions", "Stored: ");
  await page.fill("#query", `${PREFIX}SELECT (:twice(COUNT(*)) AS ?n) { ?a :needs :zip }`);
  await page.fill("#view-name", "needy");
  await page.keyboard.press("Enter");
  await says(page, "#views tr", /needylive1[\d.]+ kB/);
  await press(page, "Open needy");
  await says(page, "#rows td", "6");
  await press(page, "Drop sizes");
  await says(page, "#rules-error", "would break");
  await press(page, "Drop demo");
  await says(page, "#rows tr.arrived", "0");
  await press(page, "Plan needy");
  await says(page, "dialog svg", "COUNT");
  await page.keyboard.press("Escape");
  await press(page, "Drop needy");
  await says(page, "#views", "None yet");
  await says(page, "#query-error", "dropped");
});

test("it works by keyboard, with a token, at the width of a phone", async (t) => {
  const page = await open(t, await serve(t, "--write-token", "secret"), { viewport: { width: 360, height: 700 } });
  await says(page, "#connection", "needs a valid token");
  await page.keyboard.press("Tab");
  await page.keyboard.type("secret\n");
  await says(page, "#connection", "epoch 0");
  for (const id of ["watch", "insert"]) {
    for (let tabs = 0; (await page.evaluate("document.activeElement.id")) !== id; tabs++) {
      assert.ok(tabs < 20, `Tab does not reach #${id}`);
      await page.keyboard.press("Tab");
    }
    await page.keyboard.press("Enter");
    await says(page, "#status", "Watching");
  }
  await says(page, "tr.arrived", ":keyLeak");
  assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 360);
  await shoot(page, "phone");
});

test("a million rows come a page at a time, while the page goes on drawing", async (t) => {
  const page = await open(t, await serve(t));
  const numbers = Array.from({ length: 1000 }, (_, number) => number).join(" ");
  await page.fill("#query", `SELECT * { VALUES ?a { ${numbers} } VALUES ?b { ${numbers} } }`);
  for (const action of ["Run once", "Watch"]) {
    await press(page, action);
    // Only a page that answers in mid-read can show a count that is not the last.
    await says(page, "#status", /Reading: \d{1,3},\d{3} rows/, 120_000);
    await says(page, "#status", "1,000,000 rows · epoch 0", 120_000);
    await press(page, "Next");
    await says(page, "#page-count", "of 10,000");
    assert.equal(await page.locator("#rows tbody tr").count(), 100);
  }
});

test("events are read alike wherever the stream is cut", () => {
  const row = String.raw`{"a":{"value":"\\\"}],[{"}}`;
  const text = `:\n\nevent: initial\nid: 1\ndata: {"head":{"vars":["a"]},"results":{"bindings":[${row},{}]}}\n\nevent: update\ndata: {"additions":[],"deletions":[${row}]}\n\n`;
  for (let cut = 0; cut <= text.length; cut++) {
    const seen = [];
    const events = new Events(
      (text, list) => seen.push(`${list} ${text}`),
      (fields, data) => seen.push(`${fields.event} ${data.variables()} ${Object.keys(JSON.parse(data.frame))}`),
    );
    [text.slice(0, cut), text.slice(cut)].forEach((piece) => events.read(piece));
    assert.deepEqual(seen, [
      `bindings ${row}`,
      "bindings {}",
      "initial a head,results",
      `deletions ${row}`,
      "update  additions,deletions",
    ]);
  }
});

test("the example page follows a view from another origin", async (t) => {
  const site = createServer((request, reply) => {
    const [file, type] = request.url.endsWith(".js") ? ["follow.js", "text/javascript"] : ["index.html", "text/html"];
    reply.setHeader("content-type", type).end(readFileSync(`../examples/follow/${file}`));
  }).listen(0, "127.0.0.1");
  t.after(() => site.close());
  await once(site, "listening");
  const origin = `http://127.0.0.1:${site.address().port}`;
  const url = await serve(t, "--cors", origin);
  await fetch(`${url}/views/flawed`, { method: "PUT", body: `${PREFIX}SELECT ?package { ?package :hasFlaw [] }` });
  const page = await open(t, `${origin}/?view=${url}/views/flawed`, { allowed: [url] });
  await says(page, "li", "zip");
  const update = `${PREFIX}DELETE { ?package :hasFlaw ?flaw } INSERT { :tls :hasFlaw ?flaw } WHERE { ?package :hasFlaw ?flaw }`;
  await fetch(`${url}/sparql`, { method: "POST", body: new URLSearchParams({ update }) });
  await says(page, "li", "tls");
  assert.equal(await page.locator("li").count(), 1);
});
