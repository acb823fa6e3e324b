"""The methods of search that learners and audits share."""
