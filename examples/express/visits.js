// Editing a route does not reload this module, so the count is kept.
let visits = 0;

exports.count = () => ++visits;
