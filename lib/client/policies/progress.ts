// Reports the progress of the final response's body, in bytes as they came over the wire.

import { ProgressMeter } from '../../io/loop/progress.js';
import type { BodySink, Send } from '../call/chain.js';
import { Skipping } from '../response/skipping.js';

export function withProgress(next: Send): Send {
  return (request, respond) => {
    const { call } = request;
    if (call.settings.onProgress === undefined) {
      next(request, respond);
      return;
    }
    next(request, (answer) => {
      const sink = respond(answer);
      if (sink instanceof Skipping) return sink;
      const { resumedAt, settings } = call;
      const total = answer.size === undefined ? undefined : resumedAt + answer.size;
      const meter = call.run(() => ProgressMeter.for(settings, 'receive', total, resumedAt));
      return metered(sink, meter);
    });
  };
}

function metered(sink: BodySink, meter: ProgressMeter | undefined): BodySink {
  return {
    write(view) {
      sink.write(view);
      meter?.add(view.length);
    },
    end(trailers) {
      meter?.finish();
      sink.end(trailers);
    },
    fail: (error) => sink.fail(error),
  };
}
