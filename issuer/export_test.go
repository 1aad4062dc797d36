package issuer

// Routes lets tests read the route table.
var Routes = routes
