// Loads a runtime dependency on first use, since each costs tens of milliseconds.
// Not by import(), which a synchronous call cannot wait for.

import fs from 'node:fs';
import { fileError, systemCode } from './system-error.js';

/**
 * `bundled` is `() => require(name)` with the name written out, for a bundler to resolve.
 * A load that fails is FILE, and is tried again on the next use.
 */
export function dependency<T>(name: string, bundled: () => T): () => T {
  let loaded: T | undefined;
  return () => {
    loaded ??= load(name, bundled);
    return loaded;
  };
}

function load<T>(name: string, bundled: () => T): T {
  try {
    checkDescriptors();
    return process.getBuiltinModule('node:module').createRequire(import.meta.url)(name);
  } catch (error) {
    try {
      return bundled();
    } catch {
      throw fileError(error, 'load', `the package ${name}`);
    }
  }
}

// Node 20 takes a package.json that it cannot open for a missing one, and remembers that for ever.
function checkDescriptors(): void {
  try {
    fs.closeSync(fs.openSync(process.execPath, 'r'));
  } catch (error) {
    if (/^E[MN]FILE$/.test(systemCode(error))) throw error;
  }
}
