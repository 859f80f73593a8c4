// An edit to a route leaves this module alone, so the count goes on.
let visits = 0;

exports.count = () => ++visits;
