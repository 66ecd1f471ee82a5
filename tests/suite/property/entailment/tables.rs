//! The rules and axiomatic triples of RDFS (RDF 1.1 Semantics, sections 8 and 9) and of OWL 2 RL
//! (OWL 2 Profiles, section 4.3). The few additions that follow sparflow's own choices are marked.
//!
//! A rule is a line `name: premises => conclusions`, with `.` between triples. A rule that concludes
//! `false` is a constraint. Lists have two members. Two premises are tests rather than triples:
//! `?x is resource` holds unless `?x` is a literal, and `?i unequal ?j` holds of two different
//! literals.
//!
//! The test also states each rule's premises as data, and a variable's letter tells it what to put
//! there: `c d e` are classes, `p q r` properties, `u` to `z` individuals, `i j` literals, and
//! `k l m n` the rule's own nodes, such as restrictions and the cells of lists.

/// An entailment regime, as the oracle knows it.
pub struct RegimeTable {
    pub rules: &'static str,
    /// Lines of `subjects | predicate | object`, each of which stands for a triple per subject.
    pub axiomatic_triples: &'static str,
}

/// `rdf:_1` stands for the endless container membership properties. Their axiomatic triples are
/// given only where the property is used, which keeps the closure finite.
pub const RDFS: RegimeTable = RegimeTable {
    rules: "
    rdfD2: ?x ?p ?y => ?p type Property
    rdfs2: ?p domain ?c . ?x ?p ?y => ?x type ?c
    rdfs3: ?p range ?c . ?x ?p ?y => ?y type ?c
    rdfs4a: ?x ?p ?y => ?x type Resource
    rdfs4b: ?x ?p ?y => ?y type Resource
    rdfs5: ?p subPropertyOf ?q . ?q subPropertyOf ?r => ?p subPropertyOf ?r
    rdfs6: ?p type Property => ?p subPropertyOf ?p
    rdfs7: ?p subPropertyOf ?q . ?x ?p ?y => ?x ?q ?y
    rdfs8: ?c type rdfs:Class => ?c subClassOf Resource
    rdfs9: ?c subClassOf ?d . ?x type ?c => ?x type ?d
    rdfs10: ?c type rdfs:Class => ?c subClassOf ?c
    rdfs11: ?c subClassOf ?d . ?d subClassOf ?e => ?c subClassOf ?e
    rdfs12: ?p type ContainerMembershipProperty => ?p subPropertyOf member
    rdfs13: ?d type Datatype => ?d subClassOf Literal
    membership-type: ?x _1 ?y => _1 type ContainerMembershipProperty
    membership-domain-and-range: ?x _1 ?y => _1 domain Resource . _1 range Resource",
    // The last line is rdfs1, for the two datatypes that every interpretation recognises.
    axiomatic_triples: "
    type subject predicate object first rest value | type | Property
    nil | type | List
    type member seeAlso isDefinedBy comment label value | domain | Resource
    domain range subPropertyOf | domain | Property
    subClassOf | domain | rdfs:Class
    subject predicate object | domain | Statement
    first rest | domain | List
    type domain range subClassOf | range | rdfs:Class
    subPropertyOf | range | Property
    subject predicate object member first seeAlso isDefinedBy value | range | Resource
    rest | range | List
    comment label | range | Literal
    Alt Bag Seq | subClassOf | Container
    ContainerMembershipProperty | subClassOf | Property
    Datatype | subClassOf | rdfs:Class
    isDefinedBy | subPropertyOf | seeAlso
    xsd:string langString | type | Datatype",
};

/// Rules that follow from those here are left out: eq-sym, eq-trans, prp-eqp1, prp-eqp2, cls-int2,
/// cls-uni, cax-eqc1 and cax-eqc2. So are dt-type2, dt-eq and dt-not-type, since the generated
/// axioms name no datatype and each value has one spelling. dt-diff is given together with eq-diff1, its only use.
///
/// The last four rules are not in the profile's tables. They are true in the RDF-Based Semantics,
/// and docs/rules.md promises them.
pub const OWL_2_RL: RegimeTable = RegimeTable {
    rules: "
    eq-ref: ?x ?p ?y => ?x sameAs ?x . ?p sameAs ?p . ?y sameAs ?y
    eq-rep-s: ?x sameAs ?y . ?x ?p ?z => ?y ?p ?z
    eq-rep-p: ?x ?p ?y . ?p sameAs ?q => ?x ?q ?y
    eq-rep-o: ?z ?p ?x . ?x sameAs ?y => ?z ?p ?y
    eq-diff1: ?x differentFrom ?y . ?x sameAs ?y => false
    eq-diff2: ?n type AllDifferent . ?n members ?l . ?l first ?x . ?l rest ?m . ?m first ?y . ?m rest nil . ?x sameAs ?y => false
    eq-diff3: ?n type AllDifferent . ?n distinctMembers ?l . ?l first ?x . ?l rest ?m . ?m first ?y . ?m rest nil . ?x sameAs ?y => false
    prp-dom: ?p domain ?c . ?x ?p ?y => ?x type ?c
    prp-rng: ?p range ?c . ?x ?p ?y => ?y type ?c
    prp-fp: ?p type FunctionalProperty . ?x ?p ?y . ?x ?p ?z => ?y sameAs ?z
    prp-ifp: ?p type InverseFunctionalProperty . ?x ?p ?z . ?y ?p ?z => ?x sameAs ?y
    prp-irp: ?p type IrreflexiveProperty . ?x ?p ?x => false
    prp-symp: ?p type SymmetricProperty . ?x ?p ?y => ?y ?p ?x
    prp-asyp: ?p type AsymmetricProperty . ?x ?p ?y . ?y ?p ?x => false
    prp-trp: ?p type TransitiveProperty . ?x ?p ?y . ?y ?p ?z => ?x ?p ?z
    prp-spo1: ?p subPropertyOf ?q . ?x ?p ?y => ?x ?q ?y
    prp-spo2: ?p propertyChainAxiom ?l . ?l first ?q . ?l rest ?m . ?m first ?r . ?m rest nil . ?x ?q ?y . ?y ?r ?z => ?x ?p ?z
    prp-pdw: ?p propertyDisjointWith ?q . ?x ?p ?y . ?x ?q ?y => false
    prp-adp: ?n type AllDisjointProperties . ?n members ?l . ?l first ?p . ?l rest ?m . ?m first ?q . ?m rest nil . ?x ?p ?y . ?x ?q ?y => false
    prp-inv1: ?p inverseOf ?q . ?x ?p ?y => ?y ?q ?x
    prp-inv2: ?p inverseOf ?q . ?x ?q ?y => ?y ?p ?x
    prp-key: ?c hasKey ?l . ?l first ?p . ?l rest ?m . ?m first ?q . ?m rest nil . ?x type ?c . ?x ?p ?u . ?y ?p ?u . ?y type ?c . ?x ?q ?v . ?y ?q ?v => ?x sameAs ?y
    prp-npa1: ?n sourceIndividual ?x . ?n assertionProperty ?p . ?n targetIndividual ?y . ?x ?p ?y => false
    prp-npa2: ?n sourceIndividual ?x . ?n assertionProperty ?p . ?n targetValue ?i . ?x ?p ?i => false
    cls-nothing2: ?x type Nothing => false
    cls-int1: ?c intersectionOf ?l . ?l first ?d . ?l rest ?m . ?m first ?e . ?m rest nil . ?x type ?d . ?x type ?e => ?x type ?c
    cls-com: ?c complementOf ?d . ?x type ?c . ?x type ?d => false
    cls-svf1: ?n someValuesFrom ?c . ?n onProperty ?p . ?x ?p ?y . ?y type ?c => ?x type ?n
    cls-svf2: ?n someValuesFrom Thing . ?n onProperty ?p . ?x ?p ?i => ?x type ?n
    cls-avf: ?n allValuesFrom ?c . ?n onProperty ?p . ?x type ?n . ?x ?p ?y => ?y type ?c
    cls-hv1: ?n hasValue ?v . ?n onProperty ?p . ?x type ?n => ?x ?p ?v
    cls-hv2: ?n hasValue ?v . ?n onProperty ?p . ?x ?p ?v => ?x type ?n
    cls-maxc1: ?n maxCardinality 0 . ?n onProperty ?p . ?x type ?n . ?x ?p ?y => false
    cls-maxc2: ?n maxCardinality 1 . ?n onProperty ?p . ?x type ?n . ?x ?p ?y . ?x ?p ?z => ?y sameAs ?z
    cls-maxqc1: ?n maxQualifiedCardinality 0 . ?n onProperty ?p . ?n onClass ?c . ?x type ?n . ?x ?p ?y . ?y type ?c => false
    cls-maxqc2: ?n maxQualifiedCardinality 0 . ?n onProperty ?p . ?n onClass Thing . ?x type ?n . ?x ?p ?i => false
    cls-maxqc3: ?n maxQualifiedCardinality 1 . ?n onProperty ?p . ?n onClass ?c . ?x type ?n . ?x ?p ?y . ?y type ?c . ?x ?p ?z . ?z type ?c => ?y sameAs ?z
    cls-maxqc4: ?n maxQualifiedCardinality 1 . ?n onProperty ?p . ?n onClass Thing . ?x type ?n . ?x ?p ?y . ?x ?p ?i => ?y sameAs ?i
    cls-oo: ?c oneOf ?l . ?l first ?x . ?l rest ?m . ?m first ?y . ?m rest nil => ?x type ?c . ?y type ?c
    cax-sco: ?c subClassOf ?d . ?x type ?c => ?x type ?d
    cax-dw: ?c disjointWith ?d . ?x type ?c . ?x type ?d => false
    cax-adc: ?n type AllDisjointClasses . ?n members ?l . ?l first ?c . ?l rest ?m . ?m first ?d . ?m rest nil . ?x type ?c . ?x type ?d => false
    dt-diff: ?x sameAs ?i . ?x sameAs ?j . ?i unequal ?j => false
    scm-cls: ?c type Class => ?c subClassOf ?c . ?c equivalentClass ?c . ?c subClassOf Thing . Nothing subClassOf ?c
    scm-sco: ?c subClassOf ?d . ?d subClassOf ?e => ?c subClassOf ?e
    scm-eqc1: ?c equivalentClass ?d => ?c subClassOf ?d . ?d subClassOf ?c
    scm-eqc2: ?c subClassOf ?d . ?d subClassOf ?c => ?c equivalentClass ?d
    scm-op: ?p type ObjectProperty => ?p subPropertyOf ?p . ?p equivalentProperty ?p
    scm-dp: ?p type DatatypeProperty => ?p subPropertyOf ?p . ?p equivalentProperty ?p
    scm-spo: ?p subPropertyOf ?q . ?q subPropertyOf ?r => ?p subPropertyOf ?r
    scm-eqp1: ?p equivalentProperty ?q => ?p subPropertyOf ?q . ?q subPropertyOf ?p
    scm-eqp2: ?p subPropertyOf ?q . ?q subPropertyOf ?p => ?p equivalentProperty ?q
    scm-dom1: ?p domain ?c . ?c subClassOf ?d => ?p domain ?d
    scm-dom2: ?q domain ?c . ?p subPropertyOf ?q => ?p domain ?c
    scm-rng1: ?p range ?c . ?c subClassOf ?d => ?p range ?d
    scm-rng2: ?q range ?c . ?p subPropertyOf ?q => ?p range ?c
    scm-hv: ?n hasValue ?v . ?n onProperty ?p . ?k hasValue ?v . ?k onProperty ?q . ?p subPropertyOf ?q => ?n subClassOf ?k
    scm-svf1: ?n someValuesFrom ?c . ?n onProperty ?p . ?k someValuesFrom ?d . ?k onProperty ?p . ?c subClassOf ?d => ?n subClassOf ?k
    scm-svf2: ?n someValuesFrom ?c . ?n onProperty ?p . ?k someValuesFrom ?c . ?k onProperty ?q . ?p subPropertyOf ?q => ?n subClassOf ?k
    scm-avf1: ?n allValuesFrom ?c . ?n onProperty ?p . ?k allValuesFrom ?d . ?k onProperty ?p . ?c subClassOf ?d => ?n subClassOf ?k
    scm-avf2: ?n allValuesFrom ?c . ?n onProperty ?p . ?k allValuesFrom ?c . ?k onProperty ?q . ?p subPropertyOf ?q => ?k subClassOf ?n
    scm-int: ?c intersectionOf ?l . ?l first ?d . ?l rest ?m . ?m first ?e . ?m rest nil => ?c subClassOf ?d . ?c subClassOf ?e
    scm-uni: ?c unionOf ?l . ?l first ?d . ?l rest ?m . ?m first ?e . ?m rest nil => ?d subClassOf ?c . ?e subClassOf ?c
    thing: ?x ?p ?y . ?x is resource => ?x type Thing
    same-svf: ?n someValuesFrom ?c . ?n onProperty ?p . ?k someValuesFrom ?c . ?k onProperty ?p => ?n subClassOf ?k
    same-avf: ?n allValuesFrom ?c . ?n onProperty ?p . ?k allValuesFrom ?c . ?k onProperty ?p => ?n subClassOf ?k
    same-hv: ?n hasValue ?v . ?n onProperty ?p . ?k hasValue ?v . ?k onProperty ?p => ?n subClassOf ?k",
    // These are cls-thing, cls-nothing1, prp-ap, and dt-type1 for the datatypes of section 4.2.
    // The last line is not in the profile. Every resource is an owl:Thing, and the engine says so of
    // these two properties even where no triple uses them.
    axiomatic_triples: "
    Thing Nothing | type | Class
    label comment seeAlso isDefinedBy deprecated versionInfo | type | AnnotationProperty
    priorVersion backwardCompatibleWith incompatibleWith | type | AnnotationProperty
    PlainLiteral XMLLiteral Literal xsd:decimal xsd:integer xsd:float xsd:double | type | Datatype
    xsd:nonNegativeInteger xsd:nonPositiveInteger xsd:positiveInteger xsd:negativeInteger | type | Datatype
    xsd:long xsd:int xsd:short xsd:byte | type | Datatype
    xsd:unsignedLong xsd:unsignedInt xsd:unsignedShort xsd:unsignedByte | type | Datatype
    xsd:string xsd:normalizedString xsd:token xsd:language xsd:Name xsd:NCName xsd:NMTOKEN | type | Datatype
    xsd:boolean xsd:hexBinary xsd:base64Binary xsd:anyURI xsd:dateTime xsd:dateTimeStamp | type | Datatype
    subPropertyOf equivalentProperty | type | Thing",
};
