// Installs and builds what is missing, so that a fresh clone needs only one command.

import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { node, root } from './run.js';

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const wanted = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });

if (!wanted.every((name) => existsSync(join(root, 'node_modules', name, 'package.json')))) {
  const command = 'npm ci --include=dev --ignore-scripts --no-audit --no-fund';
  const { status } = spawnSync(command, { cwd: root, stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(1);
}
process.exit(node(['scripts/build.js']) ? 0 : 1);
