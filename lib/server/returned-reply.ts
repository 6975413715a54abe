// Warns of a handler that returns its reply, as it would in a framework, instead of sending it.

let hasWarned = false;

/** A handler may answer later, so what it returns is only a hint that it never will. */
export function warnIfReply(result: unknown): void {
  const prototype = typeof result === 'object' && result ? Object.getPrototypeOf(result) : null;
  const isData = prototype !== null && Object.getPrototypeOf(prototype) === null;
  const isResponse = typeof (result as Response | undefined)?.headers?.getSetCookie === 'function';
  if (hasWarned || !(typeof result === 'string' || isData || isResponse)) return;
  hasWarned = true;
  process.emitWarning(
    'A handler returned a value and sent nothing, so its client is still waiting. ' +
      'Call response.send or sendJson, or wrap a handler that returns a Response in fromFetch.',
    { type: 'WirelatheWarning', code: 'WIRELATHE_RETURNED_REPLY' },
  );
}
