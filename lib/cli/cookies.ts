// -b and -c: where cookies come from, and where they go.

import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatCookies } from '../client/cookies/cookies-txt.js';
import { CookieJar } from '../index.js';
import { fileBytes } from './command.js';
import { printable } from './format.js';

/** Whether a value of -b is cookies, and not the name of a file. */
export function isInline(text: string): boolean {
  return text.includes('=') && !existsSync(text);
}

/** One jar of all the files. curl allows one that is not there yet, for `-b jar -c jar`. */
export async function loadCookies(files: string[]): Promise<CookieJar> {
  let all: CookieJar | undefined;
  for (const file of files.filter((name) => name === '-' || existsSync(name))) {
    const jar = await (file === '-' ? loadInput() : CookieJar.load(file));
    for (const { line, reason } of jar.skipped) {
      console.error(printable(`wirelathe: Skipped line ${line} of ${file}: ${reason}`));
    }
    if (all) addAll(all, jar);
    else all = jar;
  }
  return all ?? new CookieJar();
}

export async function saveCookies(jar: CookieJar, file: string): Promise<void> {
  if (file !== '-') return jar.save(file, { session: true });
  process.stdout.write(formatCookies([...jar]), 'latin1');
}

/** A jar loads only files. */
async function loadInput(): Promise<CookieJar> {
  const folder = mkdtempSync(join(tmpdir(), 'wirelathe-'));
  try {
    writeFileSync(join(folder, 'stdin'), fileBytes('-'));
    return await CookieJar.load(join(folder, 'stdin'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function addAll(jar: CookieJar, others: CookieJar): void {
  for (const { name, value, domain, hostOnly, path, expires, secure, httpOnly } of others) {
    const url = `https://${domain.includes(':') ? `[${domain}]` : domain}/`;
    jar.set(url, {
      name,
      value,
      domain: hostOnly ? undefined : domain,
      path,
      expires,
      secure,
      httpOnly,
    });
  }
}
