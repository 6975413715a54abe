// `npm run fuzz -- [--seed N] [--count N] [--seconds N] [target...]`
//
// A target is a file in targets/ that exports two functions:
//   generate(random)  makes one input, any JSON value, from a `Random` alone;
//   check(input)      throws (or rejects) on a finding. It returns a word for the outcome, such
//                     as 'ok' or an error code: the tally shows how deep the inputs reach.
// Input number i has the seed `seed + i`, so one finding can be replayed by itself.

import { readdirSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Random } from './random.js';

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function numberOf(name, text, fallback) {
  if (text === undefined) return fallback;
  return /^\d+$/.test(text) ? Number(text) : refuse(`--${name} takes a whole number`);
}

/** A check that never settles is a finding too. */
function limited(outcome) {
  if (typeof outcome === 'string') return outcome;
  let timer;
  const late = new Promise((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error('It hangs')), 20_000);
  });
  return Promise.race([outcome, late]).finally(() => clearTimeout(timer));
}

/** Returns whether `name` came through without a finding. */
async function fuzz(name, seed, count, seconds) {
  const { generate, check } = await import(`./targets/${name}.js`);
  const deadline = performance.now() + seconds * 1000;
  const tally = {};
  let done = 0;
  for (; done < count && performance.now() < deadline; done++) {
    const input = generate(new Random(seed + done));
    try {
      const outcome = await limited(check(input));
      tally[outcome] = (tally[outcome] ?? 0) + 1;
    } catch (finding) {
      console.error(`${name}: a finding with ${JSON.stringify(input)}\n${finding.stack}`);
      console.error(`Replay: npm run fuzz -- --seed ${seed + done} --count 1 ${name}`);
      return false;
    }
  }
  const outcomes = Object.entries(tally).sort((a, b) => b[1] - a[1]);
  console.log(`${name}: ${done} inputs from seed ${seed}, no finding`);
  console.log(`  ${outcomes.map(([outcome, times]) => `${outcome} ${times}`).join(', ')}`);
  return true;
}

const text = { type: 'string' };
const { values, positionals } = parseArgs({
  options: { seed: text, count: text, seconds: text },
  allowPositionals: true,
});
const all = readdirSync(new URL('targets', import.meta.url)).map((file) => file.slice(0, -3));
if (!positionals.every((name) => all.includes(name))) refuse(`The targets are: ${all.join(', ')}`);
const seed = numberOf('seed', values.seed, Date.now());
const seconds = numberOf('seconds', values.seconds, Infinity);
const count = numberOf('count', values.count, seconds === Infinity ? 100_000 : Infinity);
for (const name of positionals.length > 0 ? positionals : all) {
  if (!(await fuzz(name, seed, count, seconds))) process.exitCode = 1;
}
// Some targets have servers.
process.exit();
