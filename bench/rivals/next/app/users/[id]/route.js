import { userOf } from '../../../../../harness/requests.js';

export async function GET(_request, { params }) {
  return Response.json(userOf((await params).id));
}
