/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// wirelathe/socket

export { type ErrorCode, WireError } from '../../parser/errors.js';
export type { FileRange } from '../io/files/source.js';
export type { Progress, Transfer } from '../io/loop/progress.js';
export type { Wait } from '../io/loop/wait.js';
export type { FrameOptions, FrameSize } from '../io/read/frames.js';
export { type LengthPrefix, lengthPrefixed } from '../io/read/length-prefixed.js';
export type { LineOptions } from '../io/read/lines.js';
export { Reader } from '../io/read/reader.js';
export type { ReadStreamOptions, StoreStreamOptions } from '../io/read/runs.js';
export type { Source } from '../io/source.js';
export type { Address } from './address.js';
export { type ConnectOptions, connect } from './connect.js';
export { type Datagram, type DatagramOptions, DatagramSocket, openDatagram } from './datagram.js';
export { Listener, type ListenOptions, listen } from './listener.js';
export { type ConnectionEvent, Socket, type SocketOptions } from './socket.js';
export type { TlsIdentity, TlsOptions } from './tls/options.js';
export type { CertificateInfo, CertificateStatus, SecurityInfo } from './tls/security.js';
