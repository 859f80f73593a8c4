const express = require('express');
const visits = require('../visits');

module.exports = express.Router().get('/', (req, res) => {
  res.type('text').send(`Hello, ${req.session.user ?? 'stranger'}. This is visit ${visits.count()}.\n`);
});
