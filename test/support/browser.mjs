// Real Chromium, shared by the tests of a file. Each test gets a profile of its own.
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { which } from './tools.mjs';

const PATIENCE_MS = 120_000;
let launched;

afterAll(async () => (await launched)?.close());

/** The test fails if the page throws, breaks its Content-Security-Policy or asks for anything outside `url`. */
export async function openPage(url, options = {}) {
  launched ??= chromium.launch({
    executablePath: which('chromium'),
    args: ['--disable-gpu', '--disable-quic'],
    timeout: PATIENCE_MS,
  });
  const context = await (await launched).newContext(options);
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const faults = [];
  const base = url.split('#')[0];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => request.url().startsWith(base) || faults.push(request.url()));
  page.on('console', (message) => {
    if (message.type() === 'error' && !message.text().startsWith('Failed to load resource'))
      faults.push(message.text());
  });
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

export const section = (page, name) => page.getByRole('region', { name, exact: true });

/** Waits until the element's text, with each run of white space as one space, has this in it. */
export const shows = (locator, text) =>
  expect
    .poll(async () => (await locator.allInnerTexts()).join(' ').replace(/\s+/g, ' '), {
      timeout: PATIENCE_MS,
      interval: 200,
    })
    .toMatch(text);

/** The addresses that the page asks for from now on. */
export function requestsOf(page) {
  const urls = [];
  page.on('request', (request) => urls.push(request.url()));
  return urls;
}

/** Waits until the page has read the overview so many more times. */
export async function updates(page, count) {
  for (let seen = 0; seen < count; seen++) await page.waitForResponse('**/page/overview');
}
