// Reads what Node keeps out of reach of `require`, by an inspector session in this thread. It opens
// no port, and lasts for a few calls. Every function here throws where there is no inspector.

import type { Runtime } from 'node:inspector';

// biome-ignore lint/suspicious/noExplicitAny: another program's variables
export type Scope = Record<string, any>;

type Remote = Runtime.RemoteObject | undefined;
type Members = Runtime.GetPropertiesReturnType & {
  privateProperties?: Runtime.InternalPropertyDescriptor[];
};
/** Chooses among the members of a value, and may open those in turn. */
type Choose = (members: Members, open: (value: Remote) => Members) => Remote[];

const KEY = 'wirelathe.inspected';

/** The global object of Node itself, which under Jest is not ours. */
export function mainGlobal(): Scope {
  return process.getBuiltinModule('node:vm').runInThisContext('globalThis');
}

/** The variables that `closure` can see, but for the globals. */
export function scopeOf(closure: unknown): Scope {
  const scopes = inspect(closure, ({ internalProperties }, open) =>
    open(internalProperties?.find(({ name }) => name === '[[Scopes]]')?.value)
      .result.map(({ value }) => value)
      .filter((value) => value?.description?.startsWith('Closure')),
  );
  return Object.assign({}, ...scopes.reverse().map(({ object }) => object));
}

/** The object in a private field, such as '#size'. */
export function privateOf(owner: object, field: string): Scope | undefined {
  return inspect(owner, ({ privateProperties = [] }) =>
    privateProperties.filter(({ name }) => name === field).map(({ value }) => value),
  )[0];
}

function inspect(subject: unknown, choose: Choose): Scope[] {
  const main = mainGlobal();
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  const found: Scope[] = [];
  // A session in the same thread answers at once.
  const ask = <T>(method: string, params: object): T => {
    let answer: unknown;
    session.post(method, params, (error, result) => {
      answer = error ?? result;
    });
    if (answer instanceof main.Error) throw answer;
    return answer as T;
  };
  const open = (value: Remote): Members =>
    ask('Runtime.getProperties', { objectId: value?.objectId, ownProperties: true });
  session.connect();
  try {
    main[KEY] = { subject, found };
    const expression = `globalThis['${KEY}'].subject`;
    const { result } = ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression });
    const functionDeclaration = `function () { globalThis['${KEY}'].found.push(this); }`;
    for (const value of choose(open(result), open)) {
      ask('Runtime.callFunctionOn', { objectId: value?.objectId, functionDeclaration });
    }
  } finally {
    delete main[KEY];
    session.disconnect();
  }
  return found;
}
