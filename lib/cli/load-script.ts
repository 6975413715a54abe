// The module that `wirelathe load --script` names.

import { accessSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../parser/errors.js';
import { fileError } from '../io/system-error.js';
import type { LoadOptions } from '../load/options.js';

type Script = Pick<LoadOptions, 'request' | 'check'>;

export async function importScript(file: string | undefined): Promise<Script> {
  if (file === undefined) return {};
  try {
    accessSync(file);
  } catch (error) {
    throw fileError(error, 'read', file);
  }
  const module = await import(pathToFileURL(file).href).catch((error) => {
    throw new Error(`Cannot load ${file}: ${messageOf(error)}`);
  });
  // Node cannot always tell the names that a CommonJS module exports.
  const { request = module.default?.request, check = module.default?.check } = module;
  if (!request && !check) throw new Error(`${file} exports neither request nor check`);
  return { request, check };
}
