// `node express.cjs PORT`

const express = require('express');

const app = express();
app.get('/items/:id', (req, res) => res.json({ id: req.params.id }));
app.post('/items', express.json(), (req, res) => res.status(201).json(req.body));
app.listen(process.argv[2], '127.0.0.1');
