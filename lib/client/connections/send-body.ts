// Sends a request's body that is too large, or too slow, to be queued whole.

import { callbackError } from '../../../parser/errors.js';
import { BodyWriter } from '../../http/body-writer.js';
import { type Progress, ProgressMeter } from '../../io/loop/progress.js';
import { exactly } from '../../io/source.js';
import type { Socket } from '../../socket/socket.js';
import type { Body } from '../call/body.js';
import type { Call } from '../call/call.js';
import type { Exchange } from './exchange.js';

/** Progress is counted this often inside a large chunk. */
const PIECE_BYTES = 512 * 1024;

/**
 * Rejects if the socket fails or the transfer stalls. A fault of the body itself aborts the
 * exchange first, so that it is never mistaken for a server that has stopped listening.
 */
export async function sendBody(
  socket: Socket,
  exchange: Exchange,
  inChunks: boolean,
): Promise<void> {
  const { call, body } = exchange.request;
  const meter = meterFor(call, body?.length);
  const pieces = piecesOf(body as Body, meter, exchange);
  await socket.writeStream(
    inChunks ? new BodyWriter('chunks', undefined).frameAll(pieces) : pieces,
    {
      timeoutMs: call.settings.timeoutMs,
    },
  );
  try {
    meter?.finish();
  } catch (error) {
    exchange.abort(callbackError(error, 'onProgress'));
  }
}

async function* piecesOf(
  body: Body,
  meter: ProgressMeter | undefined,
  exchange: Exchange,
): AsyncGenerator<Uint8Array, void> {
  const { length, whole } = body;
  try {
    const isChecked = length !== undefined && whole === undefined;
    for await (const chunk of isChecked ? exactly(body.chunks(), length) : body.chunks()) {
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
        const piece = chunk.subarray(at, at + PIECE_BYTES);
        yield piece;
        meter?.add(piece.length);
      }
    }
  } catch (error) {
    exchange.abort(callbackError(error, 'The source of the body'));
    throw error;
  }
}

/** A body that is sent again stays silent until it has passed its earlier mark. */
function meterFor(call: Call, total: number | undefined): ProgressMeter | undefined {
  const report = call.settings.onProgress;
  if (report === undefined) return undefined;
  const onProgress = (progress: Progress): void => {
    if (progress.transferred <= call.reportedSent || call.isOver) return;
    call.reportedSent = progress.transferred;
    report(progress);
  };
  return ProgressMeter.for({ onProgress }, 'send', total);
}
