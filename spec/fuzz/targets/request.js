// Streams of requests, valid and damaged.

import { checkStream, generateStream } from '../http.js';

export const generate = (random) => generateStream(random, 'request');
export const check = (input) => checkStream('request', input);
