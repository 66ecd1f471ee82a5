# Spokes double in price.
PREFIX : <http://example.org/>
DELETE { :spoke :price ?old } INSERT { :spoke :price ?new }
WHERE { :spoke :price ?old BIND(2 * ?old AS ?new) }
