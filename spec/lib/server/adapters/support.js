// Runs each test with Node's own classes, and then all of them again with `replaceGlobals`.

import * as wirelathe from 'wirelathe/server';
import { assert, suite } from '../../../support/harness.js';

/** The globals as they were before anything replaced them. */
export const real = { Request, Response, fetch };

let replaceGlobals = false;

export const isLight = () => replaceGlobals;
export const fromFetch = (handler, options = { replaceGlobals }) =>
  wirelathe.fromFetch(handler, options);

/** Like `suite`. */
export function bothWays(title) {
  const inner = suite(title);
  const tests = [];
  const test = (name, body) => tests.push([name, body]);
  test.run = () => {
    for (const [name, body] of tests) inner(name, body);
    inner('no global has been replaced', () => {
      assert.deepEqual({ Request, Response, fetch }, real);
    });
    for (const [name, body] of tests) {
      inner(`${name}, with replaceGlobals`, () => {
        replaceGlobals = true;
        fromFetch(fetch);
        return body();
      });
    }
    inner.run();
  };
  return test;
}
