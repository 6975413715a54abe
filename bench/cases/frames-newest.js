// The row of `frames` that depends most on V8. run.js starts this case on the newest Node.

import { awaitedRow } from './frames.js';

export default () => awaitedRow(', newest Node');
