import assert from "node:assert/strict";
import { execSync, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { after } from "node:test";

import { chromium } from "playwright-core";

const browser = await chromium.launch({
  executablePath:
    process.env.CHROMIUM ?? execSync("command -v chromium || command -v chromium-browser").toString().trim(),
  args: ["--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
after(() => browser.close());

/** Starts a server that lasts as long as the test, and gives its URL. */
export async function serve(test, ...options) {
  const server = spawn(process.env.SPARFLOW ?? "../target/debug/sparflow", [
    "serve",
    "--demo",
    "--bind",
    "127.0.0.1:0",
    ...options,
  ]);
  test.after(() => server.kill("SIGKILL"));
  for await (const line of createInterface(server.stderr)) {
    if (line.includes("listening on ")) return line.split("listening on ")[1];
  }
  assert.fail("the server did not start");
}

/** A page that fails its test if it throws, breaks its policy, or asks another server. */
export async function open(test, url, { allowed = [], ...options } = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on(
    "request",
    (request) =>
      [url, ...allowed].some((own) => request.url().startsWith(new URL(own).origin)) || faults.push(request.url()),
  );
  page.on("dialog", (dialog) => (dialog.type() === "confirm" ? dialog.accept() : faults.push(dialog.message())));
  test.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

export const says = (page, selector, text, timeout) =>
  page.locator(selector).filter({ hasText: text }).first().waitFor({ timeout });

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

/** With `SCREENSHOTS=FOLDER`, pictures are kept there. */
export async function shoot(page, name, fullPage = true) {
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage, animations: "disabled" });
}
