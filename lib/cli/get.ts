// wirelathe get

import { type Command, command, UsageError, withScheme } from './command.js';
import { SESSION_FLAGS, Session } from './session.js';

const FLAGS = {
  ...SESSION_FLAGS,
  resume: { help: 'with -o: go on where an earlier --resume stopped' },
} as const;

export const get: Command = command('get URL', FLAGS, async ([url], values, signal) => {
  const session = new Session(values, 'receive', signal);
  const { resume } = values;
  if (resume && session.file === undefined) throw new UsageError('--resume needs -o FILE');
  await session.run((client) => session.transfer(client, withScheme(url), { resume }));
});
