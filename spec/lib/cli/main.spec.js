import { readFileSync } from 'node:fs';
import { assert, suite } from '../../support/harness.js';
import { refuses, wirelathe } from './wirelathe.js';

const test = suite('wirelathe');
const read = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');

test('--version', async () => {
  const { version } = JSON.parse(read('package.json'));
  assert.deepEqual(await wirelathe(['--version']), {
    status: 0,
    stdout: `${version}\n`,
    stderr: '',
  });
});

test('--help names each command, and the manual has each of their flags', async () => {
  const { stdout } = await wirelathe(['--help']);
  for (const name of ['serve', 'get', 'upload', 'load']) {
    assert.match(stdout, new RegExp(`^  ${name} `, 'm'));
    const help = await wirelathe([name, '--help']);
    assert.match(help.stdout, new RegExp(`^Usage: wirelathe ${name} `));
    const manual = read('docs/cli.md') + (name === 'load' ? read('docs/load.md') : '');
    for (const flag of help.stdout.match(/--[a-z0-9-]+/g)) {
      assert.match(manual, new RegExp(`${flag}\\b`));
    }
  }
});

const mistakes = [
  [[], /Name a command/],
  [['constructor'], /Unknown command 'constructor'/],
  [['get'], /Give a URL. See 'wirelathe get --help'/],
  [['get', 'a', 'b'], /Too many arguments/],
  [['get', '--nope'], /Unknown option '--nope'/],
  [['get', '127.0.0.1:1', '-o'], /argument missing/],
  [['get', '127.0.0.1:1', '--resume'], /needs -o/],
  [['get', '127.0.0.1:1', '-u', 'name'], /user:password/],
  [['get', '127.0.0.1:1', '-H', 'Name'], /Name: value/],
  [['get', '127.0.0.1:1', '-H', 'Accept:'], /take away only/],
  [['get', '127.0.0.1:1', '-e', 'a;auto'], /;auto/],
  [['get', '127.0.0.1:1', '--head=1'], /does not take/],
  [['get', '127.0.0.1:1/a/', '-O'], /ends in a file name/],
  [['get', '127.0.0.1:1', '-I', '-d', 'a'], /sends no body/],
  [['get', '127.0.0.1:1/a', '-OC', '5'], /only -/],
  [['get', '127.0.0.1:1/a', '-Oi', '--resume'], /only the body/],
  [['upload', '127.0.0.1:1/', '-', '--put'], /has no name/],
  [['upload', '127.0.0.1:1'], /Give a FILE/],
  [['upload', '127.0.0.1:1', 'a', '-F', 'b'], /NAME=VALUE/],
  [['upload', '127.0.0.1:1', 'a', '--put', '-F', 'b=1'], /sends no form/],
  [['upload', '127.0.0.1:1/x', 'a', 'b', '--put'], /ends in \//],
  [['load', '127.0.0.1:1', '-c', '0'], /--connections needs a whole number/],
  [['load', '127.0.0.1:1', '-d', 'soon'], /--duration needs a time/],
  [['serve', '--cert', 'a'], /go together/],
];
for (const [args, message] of mistakes) {
  test(`'${args.join(' ')}' is a usage error`, () => refuses(args, 2, message));
}

test.run();
