// The machine and the versions that a run's figures belong to.

import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import os from 'node:os';
import { bun, nginx, node, nodeNewest, program } from './programs.js';

const LIBRARIES = [
  'fastify',
  'express',
  'koa',
  'hono',
  '@hono/node-server',
  'ws',
  'ioredis',
  'busboy',
  '@fastify/busboy',
  'multipasta',
  'form-data',
];
const HEAVY = ['@nestjs/core', 'next', 'undici', 'autocannon'];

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
    ['Bun', bun, '-v'],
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
  const family = /^cpu family\s*: (\d+)/m.exec(readFileSync('/proc/cpuinfo', 'utf8'))?.[1];
  const [base, newest = 'not installed'] = [node, nodeNewest].flatMap((one) =>
    versionOf(['Node', one, '-v']),
  );
  return {
    Processor: `${cpus[0].model}${family ? `, family ${family}` : ''}, ${cpus.length} cores`,
    Kernel: `${os.type()} ${os.release().split('-')[0]}`,
    Runtime: `${base}; the newest is ${newest}`,
    Others: [
      ...packages('../..', LIBRARIES),
      ...packages('../rivals', HEAVY),
      ...tools.flatMap(versionOf),
    ].join(', '),
  };
}
