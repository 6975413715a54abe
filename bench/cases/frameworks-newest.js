// The rows of `frameworks`. run.js starts this case on the newest Node.

import { rows } from './frameworks.js';

export default () => rows(', on the newest Node');
