// Loads a runtime dependency on first use, since each costs tens of milliseconds.
// Not by import(), which a synchronous call cannot wait for.

import fs from 'node:fs';
import packages from './packages.cjs';
import { fileError, systemCode } from './system-error.js';

type Name = keyof typeof packages;

/** A load that fails is FILE, and is tried again on the next use. */
export function dependency<T>(name: Name): () => T {
  let loaded: T | undefined;
  return () => {
    loaded ??= load(name) as T;
    return loaded;
  };
}

function load(name: Name): unknown {
  // In its ES modules, esbuild leaves a package's require('buffer') to a global `require`.
  const lends = !('require' in globalThis);
  try {
    checkDescriptors();
    if (lends) Reflect.set(globalThis, 'require', process.getBuiltinModule);
    return packages[name]();
  } catch (error) {
    throw fileError(error, 'load', `the package ${name}`);
  } finally {
    if (lends) Reflect.deleteProperty(globalThis, 'require');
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
