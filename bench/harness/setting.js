// The machine and the versions that a run's figures belong to.

import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import os from 'node:os';
import { nginx, nodeNewest, program } from './programs.js';

const LIBRARIES = [
  'undici',
  'http-parser-js',
  'busboy',
  '@fastify/busboy',
  'multipasta',
  'form-data',
  'fastify',
  'express',
  'koa',
  'ws',
  'hono',
  '@hono/node-server',
];

/**
 * @param {string} folder
 * @param {string[]} names
 * @returns {string[]}
 */
function packages(folder, names) {
  return names.flatMap((name) => {
    const file = new URL(`${folder}/node_modules/${name}/package.json`, import.meta.url);
    return existsSync(file) ? [`${name} ${JSON.parse(readFileSync(file, 'utf8')).version}`] : [];
  });
}

/** @returns {Record<string, string>} */
export function setting() {
  const tools = [
    ['nginx', nginx, '-v'],
    ['wrk', program('wrk'), '-v'],
    ['curl', program('curl'), '-V'],
  ];
  const versionOf = ([name, { path }, flag]) => {
    if (!path) return [];
    const { stdout, stderr } = spawnSync(path, [flag], { encoding: 'utf8' });
    return [`${name} ${(stdout + stderr).match(/\d+\.\d+\.\d+/)?.[0]}`];
  };
  const cpus = os.cpus();
  return {
    Machine: `${cpus[0].model}, ${cpus.length} cores, ${os.type()} ${os.release().split('-')[0]}`,
    Runtime: `Node ${process.versions.node}, with llhttp ${process.versions.llhttp}`,
    'The newest Node': versionOf(['Node', nodeNewest, '-v'])[0] ?? 'not installed',
    Rivals: [
      ...packages('../..', LIBRARIES),
      ...packages('../rivals', ['bun', 'undici', 'autocannon', '@perseveranza-pets/milo']),
      ...tools.flatMap(versionOf),
    ].join(', '),
  };
}
