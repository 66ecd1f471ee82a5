# The bridge closes.
PREFIX : <http://example.org/>
DELETE WHERE { :bridge ?property ?value }
