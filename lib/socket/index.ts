/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// wirelathe/socket

export { type ErrorCode, WireError } from '../../parser/errors.js';
export type { FileRange } from '../io/file-source.js';
export type { FrameOptions, FrameSize } from '../io/frames.js';
export { type LengthPrefix, lengthPrefixed } from '../io/length-prefixed.js';
export type { LineOptions } from '../io/lines.js';
export type { Progress, Transfer } from '../io/progress.js';
export { Reader } from '../io/reader.js';
export type { ReadStreamOptions, StoreStreamOptions } from '../io/runs.js';
export type { Source } from '../io/source.js';
export type { Wait } from '../io/wait.js';
export type { Address } from './address.js';
export { type ConnectOptions, connect } from './connect.js';
export { type Datagram, type DatagramOptions, DatagramSocket, openDatagram } from './datagram.js';
export { Listener, type ListenOptions, listen } from './listener.js';
export { type ConnectionEvent, Socket, type SocketOptions } from './socket.js';
export type { TlsIdentity, TlsOptions } from './tls/options.js';
export type { CertificateInfo, CertificateStatus, SecurityInfo } from './tls/security.js';
