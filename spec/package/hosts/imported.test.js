import { afterEach, expect, jest, test } from '@jest/globals';
import cases from './cases.cjs';

cases({ test, expect, afterEach, timers: jest, load: () => import('wirelathe') });
