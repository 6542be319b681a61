import { execFileSync } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import puppeteer, { type Browser, type Page } from 'puppeteer-core';

/** The system's Chromium, spoken to through a pipe. It resolves no name and runs none of its own services. */
export function launchBrowser(): Promise<Browser> {
  return puppeteer.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    pipe: true,
    args: [
      // Its sandbox can't start as root, nor in most containers.
      '--no-sandbox',
      '--host-resolver-rules=MAP * ~NOTFOUND',
      '--no-proxy-server',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-domain-reliability',
      '--disable-sync',
      '--no-pings',
      '--disable-features=DnsOverHttps,NetworkTimeServiceQuerying,MediaRouter,OptimizationHints',
      '--disable-gpu',
      '--disable-lcd-text',
    ],
  });
}

/** `problems` has each error, message and request, other than that for the file itself. */
export async function openPage(
  browser: Browser,
  path: string,
  { width = 1040, scheme = 'light', scale = 1 } = {},
): Promise<{ page: Page; problems: string[] }> {
  const [page, url] = [await browser.newPage(), pathToFileURL(path).href];
  const problems: string[] = [];
  page.on('request', (request) => request.url() !== url && problems.push(`request: ${request.url()}`));
  page.on('console', (message) => problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(String(error)));
  await page.setViewport({ width, height: 800, deviceScaleFactor: scale });
  await page.emulateMediaFeatures([{ name: 'prefers-color-scheme', value: scheme }]);
  await page.goto(url);
  return { page, problems };
}
