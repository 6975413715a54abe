// The program that is bundled. It both imports and requires the package.

import assert from 'node:assert/strict';
import { WireError } from 'wirelathe';
import required from './required.cjs';
import './probe.js';

assert.equal(required.WireError, WireError);
