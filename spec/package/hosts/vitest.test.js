import { afterEach, expect, test, vi } from 'vitest';
import cases from './cases.cjs';

cases({ test, expect, afterEach, timers: vi, load: () => import('wirelathe') });
