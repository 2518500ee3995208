<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="spec_1" name="spec_1">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>Uses every part of format 1, and has a closed-form solution.</p>
      </body>
    </notes>
    <annotation>
      <modelc xmlns="urn:x-modelc:sbml">{
"format": 1,
"symbols": {"x": ["x", {}], "y": ["y", {}], "z": ["z", {}], "S": ["S", {}], "I": ["I", {}], "a": ["a", {}], "k": ["k", {}], "tau": ["tau", {}], "beta": ["beta", {}]},
"outputs": {"earlier": "earlier"},
"orders": {"a": 1.5},
"stand_ins": {"compartment": 1, "erf_value": ["erf", "k"]},
"operators": {"x": ["Caputo", "a"], "y": ["CaputoFabrizio", 0.5], "z": ["Ordinary"], "S": ["Ordinary"], "I": ["Ordinary"]},
"defined": ["Heaviside_of"],
"functions": {"Heaviside_of": "Heaviside"},
"initial_slope": {"x": 2},
"t_span": [0.0, 1.0],
"infected": ["I"],
"description": "Uses every part of format 1, and has a closed-form solution.",
"fingerprint": "342670c27edf05d1"
}</modelc>
    </annotation>
    <listOfFunctionDefinitions>
      <functionDefinition id="Heaviside_of">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>x</ci>
            </bvar>
            <bvar>
              <ci>y</ci>
            </bvar>
            <piecewise>
              <piece>
                <cn type="integer">0</cn>
                <apply>
                  <lt />
                  <ci>x</ci>
                  <cn type="integer">0</cn>
                </apply>
              </piece>
              <piece>
                <cn type="integer">1</cn>
                <apply>
                  <gt />
                  <ci>x</ci>
                  <cn type="integer">0</cn>
                </apply>
              </piece>
              <otherwise>
                <ci>y</ci>
              </otherwise>
            </piecewise>
          </lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfCompartments>
      <compartment id="compartment" spatialDimensions="3" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="x" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="y" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="z" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="S" initialAmount="5" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="I" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="earlier" constant="false" />
      <parameter id="a" value="1" constant="true" />
      <parameter id="k" value="1" constant="true" />
      <parameter id="tau" value="2" constant="true" />
      <parameter id="beta" value="0.1" constant="true" />
      <parameter id="erf_value" value="0.8427007929497149" constant="true" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="z">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <apply>
                <lt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn type="integer">0</cn>
              </apply>
            </piece>
            <otherwise>
              <cn type="integer">0</cn>
            </otherwise>
          </piecewise>
        </math>
      </initialAssignment>
      <initialAssignment symbol="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>k</ci>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="earlier">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/delay">delay</csymbol>
            <ci>x</ci>
            <cn>0.5</cn>
          </apply>
        </math>
      </assignmentRule>
      <rateRule variable="x">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <cn type="integer">1</cn>
        </math>
      </rateRule>
      <rateRule variable="y">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <cn type="integer">-3</cn>
            <ci>y</ci>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="z">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <apply>
              <times />
              <apply>
                <ci>Heaviside_of</ci>
                <apply>
                  <plus />
                  <cn>-0.25</cn>
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                </apply>
                <apply>
                  <divide />
                  <cn type="integer">1</cn>
                  <cn type="integer">2</cn>
                </apply>
              </apply>
              <ci>erf_value</ci>
            </apply>
            <piecewise>
              <piece>
                <cn type="integer">1</cn>
                <apply>
                  <gt />
                  <apply>
                    <sin />
                    <apply>
                      <times />
                      <cn type="integer">4</cn>
                      <pi />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                    </apply>
                  </apply>
                  <cn type="integer">0</cn>
                </apply>
              </piece>
              <otherwise>
                <cn type="integer">0</cn>
              </otherwise>
            </piecewise>
            <apply>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/delay">delay</csymbol>
              <ci>z</ci>
              <ci>tau</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <cn type="integer">10</cn>
            <apply>
              <minus />
              <ci>S</ci>
            </apply>
            <apply>
              <minus />
              <apply>
                <times />
                <ci>I</ci>
                <ci>S</ci>
                <ci>beta</ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <apply>
              <times />
              <cn type="integer">-4</cn>
              <ci>I</ci>
            </apply>
            <apply>
              <times />
              <ci>I</ci>
              <ci>S</ci>
              <ci>beta</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
