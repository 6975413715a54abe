const list = document.querySelector('ul');
const form = document.querySelector('#note');

const events = new EventSource('/api/events');
// Each connection begins with all the notes so far.
events.onopen = () => list.replaceChildren();
events.onmessage = ({ data }) => {
  list.appendChild(document.createElement('li')).textContent = JSON.parse(data).text;
};

form.onsubmit = async (event) => {
  event.preventDefault();
  const body = JSON.stringify({ text: form.elements.text.value });
  if ((await fetch('/api/notes', { method: 'POST', body })).ok) form.reset();
};
