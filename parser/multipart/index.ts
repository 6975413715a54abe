export { type MultipartHandlers, type MultipartLimits, MultipartParser } from './parser.js';
export type { PartHead } from './part-head.js';
