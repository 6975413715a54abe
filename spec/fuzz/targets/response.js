// Streams of responses, valid and damaged.

import { checkStream, generateStream } from '../http.js';

export const generate = (random) => generateStream(random, 'response');
export const check = (input) => checkStream('response', input);
